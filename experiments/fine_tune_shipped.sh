#!/usr/bin/env bash
# Makes the shipped student, from a folder that holds photos/ and screens/, by fine-tuning the
# weights that train_shipped.sh gave at the commit below. It needs a Git clone. A rerun resumes.
# Usage: experiments/fine_tune_shipped.sh IMAGES WORKDIR
set -euo pipefail
images=$1 work=$2 here=$(dirname "$0")
initial=6709748:lowpowar_jax/_src/formats/assets/student.npz

while read -r seed photos boxed screens drawn lamps side fill display ratios powers; do
  varied=$work/varied$seed shape=(--seed="$seed" --side="$side" --"$fill")
  vary() { python "$here/vary_images.py" "${shape[@]}" "$@"; }
  vary --images="$images/photos" --output="$varied/photos" --count="$photos"
  vary --images="$images/photos" --output="$varied/photos" --count="$boxed" --boxed --seed="1$seed"
  vary --images="$images/screens" --output="$varied/screens" --count="$screens"
  python "$here/draw_screens.py" --output="$varied/drawn" --count="$drawn" --on_black=0.3 \
    --lamps="$lamps" --colored=0.25 --photos="$images/photos" "${shape[@]}"
  python "$here/generate_teacher.py" --images="$varied" --output="$work/sets/varied$seed" \
    --side="$side" --display="$display" --ratios="$ratios" --nomeasure --steps=6 \
    --powers="0.9,0.8,0.7,0.6,0.5,0.4,0.3,$powers"
  sets+=,$work/sets/varied$seed
done <<END
21 190 200 50 80 0  600 fill   monocular_600  12   0.2,0.1
22 90  60  40 70 0  600 fill   lcos_600       12   0.2,0.1,1
23 140 80  45 55 0  800 nofill paper          30   0.2,0.1
24 50  20  15 25 0  288 fill   green_microled 6,30 0.2,0.1
25 25  15  12 18 0  800 nofill paper          3    0.2,0.1
26 18  12  10 15 0  600 fill   monocular_600  40   0.2,0.1
27 18  12  10 15 0  600 fill   monocular_600  4    0.2,0.1
28 18  10  10 15 0  600 fill   lcos_600       3    0.2,0.1,1
29 45  15  20 25 0  800 nofill paper          200  0.2,0.1
30 40  15  20 25 0  800 nofill paper          1.2  0.2,0.1
31 90  30  25 35 0  800 nofill paper          6    0.2,0.1
32 170 170 40 70 0  600 fill   monocular_600  12   0.2,0.1
33 20  10  10 30 70 400 fill   green_microled 12,30 0.2,0.1
34 10  10  10 10 40 600 fill   monocular_600  12   0.2,0.1
END

# Those weights are of design 3, which has the same layers as design 4.
git -C "$here" show "$initial" > "$work/design3.npz"
python - "$work" <<END
import sys
import lowpowar_jax as lp
parameters = lp.load_weights(sys.argv[1] + "/design3.npz").parameters
lp.save_weights(sys.argv[1] + "/initial.npz", lp.student.Weights(lp.student.Config(), parameters))
END
python "$here/train_student.py" --teacher_sets="${sets#,}" --workdir="$work/student" \
  --initial="$work/initial.npz" --cpu_devices=2 --steps=3000 --learning_rate=4e-4 --strength=1.15
