#!/usr/bin/env bash
# Trains the shipped student from a folder that holds photos/ and screens/. A rerun resumes.
# Usage: experiments/train_shipped.sh IMAGES WORKDIR
set -euo pipefail
images=$1 work=$2 here=$(dirname "$0")
tenths=0.9,0.8,0.7,0.6,0.5,0.4,0.3,0.2
sets=$work/sets/train

python "$here/generate_teacher.py" --flagfile="$here/flags/teacher_paper.flags" \
  --images="$images" --output="$sets"

# seed, photos, screens, ratios, powers
while read -r seed photos screens ratios powers; do
  for kind in photos screens; do
    python "$here/vary_images.py" --images="$images/$kind" --output="$work/varied$seed/$kind" \
      --count="${!kind}" --seed="$seed"
  done
  python "$here/generate_teacher.py" --images="$work/varied$seed" --output="$work/sets/varied$seed" \
    --ratios="$ratios" --powers="$powers" --nomeasure
  sets+=,$work/sets/varied$seed
done <<END
1 300 130 3 $tenths,0.1,0.05
2 300 130 30 $tenths,0.1,0.05
3 300 130 10 $tenths,0.1,0.05
4 200 100 1.5,150 $tenths,0.1,0.05
5 300 130 3 $tenths
6 300 130 10 $tenths
END

python "$here/draw_screens.py" --output="$work/drawn" --count=200
python "$here/generate_teacher.py" --images="$work/drawn" --output="$work/sets/drawn" \
  --ratios=4,30 --nomeasure
python "$here/train_student.py" --teacher_sets="$sets,$work/sets/drawn" --workdir="$work/student" \
  --cpu_devices=2
