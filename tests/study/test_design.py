import collections
import dataclasses

from study.design import Design

PAPER = Design(
    images=tuple("abcdefg"),
    backgrounds=tuple("tuvwxyz"),
    settings=((0.2, 30), (0.6, 3)),
    method="optimize",
    baselines=("uniform", "noprog", "eai", "pcsr"),
)


def test_the_papers_counts():
    assert (len(PAPER.conditions()), len(PAPER.order(1))) == (98, 784)
    trials = PAPER.trials()
    baselines = [trials[i].baseline for person in range(1, 11) for i in PAPER.order(person)]
    assert collections.Counter(baselines) == dict.fromkeys(PAPER.baselines, 1960)


def test_each_participant_sees_each_pair_once_each_way_round():
    trials, sides = PAPER.trials(), collections.defaultdict(list)
    for condition, baseline, side in (trials[i] for i in PAPER.order(3)):
        sides[condition, baseline].append(side)
    assert [sorted(pair) for pair in sides.values()] == [["left", "right"]] * 392


def test_the_order_depends_on_the_seed_and_the_participant():
    assert PAPER.order(1) == dataclasses.replace(PAPER).order(1)
    assert PAPER.order(1) != PAPER.order(2)
    assert PAPER.order(1) != dataclasses.replace(PAPER, seed=1).order(1)
