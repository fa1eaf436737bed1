#!/usr/bin/env bash
# Trains the shipped student from a folder that holds photos/ and screens/. A rerun resumes.
# Usage: experiments/train_shipped.sh IMAGES WORKDIR
set -euo pipefail
images=$1 work=$2 here=$(dirname "$0")
# Six steps a stage come as close to the optimum as the default ten.
teach() { python "$here/generate_teacher.py" --nomeasure --steps=6 "$@"; }

sets=$work/sets/train
teach --flagfile="$here/flags/teacher_paper.flags" --images="$images" --output="$sets"

while read -r seed photos screens drawn side fill display ratios lowest; do
  shape=(--seed="$seed" --side="$side" --"$fill")
  for kind in photos screens; do
    python "$here/vary_images.py" --images="$images/$kind" --output="$work/varied$seed/$kind" \
      --count="${!kind}" "${shape[@]}"
  done
  python "$here/draw_screens.py" --output="$work/varied$seed/drawn" --count="$drawn" "${shape[@]}"
  teach --images="$work/varied$seed" --output="$work/sets/varied$seed" --side="$side" \
    --display="$display" --ratios="$ratios" --powers="0.9,0.8,0.7,0.6,0.5,0.4,0.3,$lowest"
  sets+=,$work/sets/varied$seed
done <<END
1 350 350 400 600 fill   monocular_600              12      0.2
2 350 150 120 800 nofill paper                      30      0.2,0.1
3 300 130 100 800 nofill paper                      3       0.2
4 120 120 150 600 fill   monocular_600              30      0.2,0.1,0.05
5 120 120 150 600 fill   monocular_600              4       0.2,0.1
6 200 80  60  800 nofill paper                      10      0.2,0.1,0.05
7 80  80  80  400 fill   $here/displays/coarse.json 8       0.2,0.1
8 100 100 100 600 fill   $here/displays/fine.json   20      0.2,0.1
9 90  50  40  600 nofill paper                      1.5,150 0.2,0.1,0.05
END

python "$here/train_student.py" --teacher_sets="$sets" --workdir="$work/student" --cpu_devices=2 \
  --steps=16000 --strength=1.05
