"""Runs every method on every image, and keeps each finished pair so that a rerun resumes.

A part's file is named after all that decides its content, so one that is out of date is never read.
"""

import dataclasses
import functools
import itertools
import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from lowpowar_jax._src.evaluation import backgrounds, fingerprints, results, scores, steadiness
from lowpowar_jax._src.evaluation.contenders import Case, Contender, Mapped
from lowpowar_jax._src.evaluation.results import Row
from lowpowar_jax._src.formats import fitting, images, runs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.metrics.pairs import visible_codes
from lowpowar_jax._src.metrics.vision import calibration

PICTURE_SIDE = 480
_THREADS = min(os.cpu_count() or 1, 4)


class Foreground(NamedTuple):
    """`read` gives the square uint8 image, which is not kept: there may be thousands."""

    name: str
    read: Callable[[], np.ndarray]
    fingerprint: str
    backgrounds: list[str]
    pictured_background: str


class Entry(NamedTuple):
    """One method's share of a run. One without `details` is neither timed nor pictured."""

    label: str
    contender: Contender
    powers: Sequence[float]
    metrics: Sequence[str]
    details: bool = True


class Part(NamedTuple):
    """`picture` shows the lowest power at the last ratio, as the wearer sees it."""

    rows: list[Row]
    picture: Path


def foreground(
    index: int, name: str, read: Callable[[], np.ndarray], scenes: Sequence[str], count: int
) -> Foreground:
    """Gives the image the next `count` scenes, and one of them to be shown over: a real one."""
    taken = [scenes[(index * count + n) % len(scenes)] for n in range(count)]
    real = [scene for scene in taken if scene not in backgrounds.GENERATORS] or taken[-1:]
    return Foreground(name, read, fingerprints.of(read()), taken, real[index % len(real)])


@dataclasses.dataclass(frozen=True)
class Run:
    """What all the methods share. `folder` holds the parts."""

    foregrounds: Sequence[Foreground]
    scenes: Mapping[str, np.ndarray]
    ratios: Sequence[float]
    display: Display
    metrics: Sequence[str]
    networks: dict[str, Any]
    users_metrics: dict[str, scores.Score]
    versions: dict[str, calibration.Version]
    folder: Path

    def parts(self, entries: Sequence[Entry]) -> list[list[Part]]:
        """Returns, for each entry, a part for each foreground."""
        sources = [self._source(entry.contender) for entry in entries]
        calibrations = {name: calibration.load(x) for name, x in self.versions.items()}
        scoring = self.networks | self.users_metrics | calibrations
        shared = fingerprints.of(self.scenes, self.ratios, self.display, scoring)
        keys = [
            fingerprints.of(shared, source, e.contender.our_part(), e.powers, sorted(e.metrics))
            for e, source in zip(entries, sources, strict=True)
        ]
        try:
            self._fill(dict(zip(keys, entries, strict=True)))
        finally:
            # A function that counts its calls or fills a cache is still the function that it was.
            for entry, source in zip(entries, sources, strict=True):
                method = entry.contender.method
                if callable(method) and (after := entry.contender.users_part()) != source:
                    runs.write_lines(self.folder / f"{after}.alias.jsonl", [{"source": source}])
        return [self._read(key, entry) for key, entry in zip(keys, entries, strict=True)]

    def _source(self, contender: Contender) -> str:
        source = contender.users_part()
        aliases = runs.read_lines(self.folder / f"{source}.alias.jsonl")
        return aliases[0]["source"] if aliases else source

    def _path(self, key: str, image: Foreground, suffix: str = ".jsonl") -> Path:
        return self.folder / (fingerprints.of(key, image.name, *image[2:]) + suffix)

    def _is_done(self, key: str, entry: Entry, index: int) -> bool:
        path = self._path(key, self.foregrounds[index])
        return path.exists() and (path.with_suffix(".png").exists() or not entry.details)

    def _read(self, key: str, entry: Entry) -> list[Part]:
        speed = runs.read_lines(self._path(key, self.foregrounds[0], ".speed.jsonl")) or [{}]
        paths = [self._path(key, image) for image in self.foregrounds]
        return [
            Part(
                [{"method": entry.label, **row, **speed[0]} for row in runs.read_lines(path)],
                path.with_suffix(".png"),
            )
            for path in paths
        ]

    def _fill(self, entries: Mapping[str, Entry]) -> None:
        @functools.lru_cache(_THREADS + 1)
        def prepared(index: int) -> tuple[np.ndarray, Callable[..., Row]]:
            pixels = self.foregrounds[index].read()
            scoring = self.metrics, self.networks, self.display, self.users_metrics, self.versions
            return pixels, scores.scorer(pixels, *scoring)

        def measure(index: int, key: str) -> None:
            self._measure(key, entries[key], self.foregrounds[index], *prepared(index))

        pairs = list(itertools.product(range(len(self.foregrounds)), entries))
        missing = [(i, k) for i, k in pairs if not self._is_done(k, entries[k], i)]
        if not missing:
            return
        # A user's method may fail, so it is tried before all else.
        for key, entry in entries.items():
            if not entry.contender.is_built_in:
                self._time(key, entry)
        # A user's function need not be safe in threads, so it stays in this one. The first image
        # does too, or several threads would compile one program.
        in_threads = [
            (index, key)
            for index, key in missing
            if index and not (self.users_metrics or callable(entries[key].contender.method))
        ]
        done = len(pairs) - len(missing)
        bar = tqdm(None, "compiling", len(pairs), initial=done, unit="part", mininterval=1)
        pool = futures.ThreadPoolExecutor(_THREADS)
        try:
            for key, entry in entries.items():
                bar.set_description_str(f"compiling and timing {entry.label}")
                self._time(key, entry)
            bar.unpause()  # Or the wait so far would count in the estimate of the rest.
            bar.set_description_str("compiling the metrics")
            for index, key in sorted(set(missing) - set(in_threads)):
                measure(index, key)
                bar.set_description_str("comparing", refresh=False)
                bar.update()
            for _ in pool.map(lambda pair: measure(*pair), in_threads):
                bar.set_description_str("comparing", refresh=False)
                bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
            bar.close()

    def _time(self, key: str, entry: Entry) -> None:
        """Times one warm run to the lowest power on the first image, with nothing else running."""
        first = self.foregrounds[0]
        path = self._path(key, first, ".speed.jsonl")
        if path.exists() or not entry.details:
            return
        at = [min(entry.powers)], self.ratios[-1], self.display, self.scenes[first.backgrounds[0]]
        case = Case(first.name, first.read(), *at)
        entry.contender.run(case)
        if not isinstance(entry.contender.method, Path):
            started = time.perf_counter()
            entry.contender.run(case)
            runs.write_lines(path, [{"fps": 1 / (time.perf_counter() - started)}])

    def _measure(
        self,
        key: str,
        entry: Entry,
        image: Foreground,
        pixels: np.ndarray,
        score: Callable[..., Row],
    ) -> None:
        contender, rows = entry.contender, []
        mapped: list[Mapped] = []
        for ratio, background in itertools.product(self.ratios, image.backgrounds):
            scene = self.scenes[background]
            case = Case(image.name, pixels, entry.powers, ratio, self.display, scene)
            nits, metrics = case.background_nits * scene, entry.metrics
            new_ratio = background == image.backgrounds[0]
            if not mapped or contender.sees_scene or (new_ratio and contender.sees_ratio):
                mapped, changes = contender.run(case), _steadiness(entry, case)
            if new_ratio or contender.sees_scene:
                found = [dict(each) for each in changes]
            else:  # Artefacts depend on the background's mean alone.
                metrics = [name for name in metrics if name != "artefacts"]
            for power, (result, dimmed), row in zip(entry.powers, mapped, found, strict=True):
                row |= score(result, nits, metrics, restored=bool(contender.restore_color))
                where = dict(zip(results.CASE, (image.name, background, ratio, power), strict=True))
                rows.append(where | row | {"dimmed": dimmed})
            is_pictured = ratio == self.ratios[-1] and background == image.pictured_background
            if entry.details and is_pictured:
                white = previews.adapted_white(min(entry.powers), nits, self.display)
                lowest = mapped[np.argmin(entry.powers)].image
                seen = previews.as_seen(lowest, nits, self.display, white)
                images.write(self._path(key, image, ".png"), thumbnail(seen))
        runs.write_lines(self._path(key, image), rows)


def _steadiness(entry: Entry, case: Case) -> list[Row]:
    """Returns a row for each power. It is empty for a folder, which cannot be run again."""
    if scores.STEADINESS not in entry.metrics or isinstance(entry.contender.method, Path):
        return [{} for _ in case.powers]

    def method(image: np.ndarray) -> list[np.ndarray]:
        mapped = entry.contender.run(case._replace(image=image))
        return [visible_codes(each.image, case.display) for each in mapped]

    return steadiness.measure(case.image, method)


def thumbnail(picture: np.ndarray) -> np.ndarray:
    return fitting.fit(picture, min(len(picture), PICTURE_SIDE))
