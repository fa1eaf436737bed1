#!/usr/bin/env bash
# Trains a student from nothing, on a folder that holds photos/ and screens/. A rerun resumes.
# fine_tune_shipped.sh goes on from such weights.
# Usage: experiments/train_shipped.sh IMAGES WORKDIR
set -euo pipefail
images=$1 work=$2 here=$(dirname "$0")
# Six steps a stage come as close to the optimum as the default ten.
teach() { python "$here/generate_teacher.py" --nomeasure --steps=6 "$@"; }

sets=
while read -r seed photos screens drawn side fill display ratios powers; do
  shape=(--seed="$seed" --side="$side" --"$fill")
  for kind in photos screens; do
    python "$here/vary_images.py" --images="$images/$kind" --output="$work/varied$seed/$kind" \
      --count="${!kind}" "${shape[@]}"
  done
  python "$here/draw_screens.py" --output="$work/varied$seed/drawn" --count="$drawn" \
    --on_black=0.4 --photos="$images/photos" "${shape[@]}"
  teach --images="$work/varied$seed" --output="$work/sets/varied$seed" --side="$side" \
    --display="$display" --ratios="$ratios" --powers="0.9,0.8,0.7,0.6,0.5,0.4,0.3,$powers"
  sets+=,$work/sets/varied$seed
done <<END
1  450 300 450 600 fill   monocular_600               12      0.2
2  350 220 330 600 fill   lcos_600                    12      0.2,0.1
3  450 200 200 800 nofill paper                       30      0.2,0.1
4  120 60  70  800 nofill paper                       3       0.2,0.1
5  80  60  80  600 fill   monocular_600               40      0.2,0.1
6  80  60  80  600 fill   monocular_600               4       0.2,0.1
7  90  60  80  600 fill   lcos_600                    3       0.2,0.1,1
8  70  50  60  600 nofill $here/displays/backlit.json 40      0.2,0.1,1
9  80  40  40  800 nofill paper                       10      0.2,0.1
10 60  60  100 288 fill   green_microled              6,30    0.2,0.1
11 60  50  60  400 fill   $here/displays/coarse.json  8       0.2,0.1
12 60  50  60  600 fill   $here/displays/fine.json    20      0.2,0.1
13 50  30  30  600 nofill paper                       1.2,200 0.2,0.1
END

# Pages on a strong colour are rare above, and there a small error already loses to dimming.
while read -r seed count side display ratios; do
  python "$here/draw_screens.py" --output="$work/drawn$seed" --count="$count" --colored=0.5 \
    --seed="$seed" --side="$side" --fill
  teach --images="$work/drawn$seed" --output="$work/sets/drawn$seed" --side="$side" \
    --display="$display" --ratios="$ratios" --powers=0.9,0.8,0.7,0.6,0.5,0.4,0.3,0.2
  sets+=,$work/sets/drawn$seed
done <<END
14 600 600 monocular_600 12
15 400 512 paper         30
END

python "$here/train_student.py" --teacher_sets="${sets#,}" --workdir="$work/student" \
  --cpu_devices=2 --steps=15000 --strength=1.05
