"""Runs every method on every case, keeping each finished part so that a rerun resumes."""

import dataclasses
import functools
import hashlib
import itertools
import os
import time
from collections.abc import Callable, Mapping
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from lowpowar_jax._src.evaluation import report, savings, scores
from lowpowar_jax._src.evaluation.contenders import Case, Contender
from lowpowar_jax._src.formats import atomic, displays, fitting, images, runs, tables
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import previews

_PICTURE_SIDE = 400

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The cases and the measures. Foregrounds are read on demand, fitted and padded.

    Attributes:
      scenes_per_image: each foreground takes the next so many backgrounds in turn.
      pictures: how many foregrounds the report shows, at the last ratio and the lowest power.
    """

    foregrounds: Mapping[str, Callable[[], np.ndarray]]
    scenes: Mapping[str, np.ndarray]
    scenes_per_image: int
    ratios: list[float]
    powers: list[float]
    display: Display
    metrics: list[str]
    networks: dict[str, Any]
    pictures: int
    output: Path

    def run(self, contenders: Mapping[str, Contender]) -> list[Row]:
        """Returns all rows, and writes results.csv, savings.csv, report.html and its pictures."""
        settings = {
            name: getattr(self, name)
            for name in ("scenes_per_image", "ratios", "powers", "metrics")
        }
        scenes = {name: scene.shape[0] for name, scene in self.scenes.items()}
        runs.claim(self.output, {**settings, "scenes": scenes, **displays.to_dict(self.display)})
        rows: list[Row] = []
        shown: dict[str, dict[str, np.ndarray]] = {}
        for label, contender in contenders.items():
            speed = self._speed(label, contender)
            part_of = functools.partial(self._part, label, contender)
            pool = futures.ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
            try:
                parts = pool.map(part_of, itertools.count(), self.foregrounds)
                for part, pictures in tqdm(parts, label, len(self.foregrounds), delay=2):
                    rows += [{**row, **speed} for row in part]
                    if pictures:
                        title = (
                            f"{part[0]['image']}, {min(self.powers):.0%} at {self.ratios[-1]:g}:1"
                        )
                        shown.setdefault(title, {}).update(pictures)
            finally:
                pool.shutdown(cancel_futures=True)
        tables.write_csv(self.output / "results.csv", rows)
        if saved := [saving._asdict() for saving in savings.at_equal_jod(rows)]:
            tables.write_csv(self.output / "savings.csv", saved)
        for number, pictures in enumerate(shown.values(), 1):
            sheet = images.encode(previews.side_by_side(pictures), ".png")
            atomic.write(self.output / f"pictures_{number}.png", sheet)
        atomic.write(self.output / "report.html", report.render(rows, shown))
        return rows

    def _speed(self, label: str, contender: Contender) -> Row:
        """Times one warm run to the lowest power on the first image, with nothing else running."""
        if not contender.timed:
            return {}
        name, read = next(iter(self.foregrounds.items()))
        scene = next(iter(self.scenes.values()))
        case = Case(name, read(), [min(self.powers)], self.ratios[-1], scene, self.display)
        path = self._part_path(label, contender, case.image).with_suffix(".speed.jsonl")
        if not path.exists():
            contender.run(case)
            started = time.perf_counter()
            contender.run(case)
            runs.write_lines(path, [{"fps": 1 / (time.perf_counter() - started)}])
        return runs.read_lines(path)[0]

    def _part(
        self, label: str, contender: Contender, index: int, name: str
    ) -> tuple[list[Row], dict[str, np.ndarray]]:
        image, names = self.foregrounds[name](), list(self.scenes)
        count = min(self.scenes_per_image, len(names))
        backgrounds = [names[(index * count + n) % len(names)] for n in range(count)]
        path = self._part_path(label, contender, image, name, *backgrounds)
        if not path.exists():
            rows, picture = self._measure(contender, name, image, backgrounds)
            atomic.write(path.with_suffix(".png"), images.encode(picture, ".png"))
            runs.write_lines(path, [{"method": label, **row} for row in rows])
        pictures = {}
        if index < self.pictures:
            pictures["original"] = fitting.fit(image, min(len(image), _PICTURE_SIDE))
            pictures[label] = images.read(path.with_suffix(".png"))
        return runs.read_lines(path), pictures

    def _measure(
        self, contender: Contender, name: str, image: np.ndarray, backgrounds: list[str]
    ) -> tuple[list[Row], np.ndarray]:
        score = scores.scorer(image, self.metrics, self.networks, self.display)
        rows, mapped = [], None
        for ratio in self.ratios:
            if contender.sees_ratio:
                mapped = None
            for background in backgrounds:
                case = Case(name, image, self.powers, ratio, self.scenes[background], self.display)
                if mapped is None or contender.sees_scene:
                    mapped = contender.run(case)
                nits = case.background_nits * case.scene
                where = {"image": name, "background": background, "ratio": ratio}
                for power, result in zip(self.powers, mapped, strict=True):
                    rows.append({**where, "power": power, **score(result, nits)})
        assert mapped is not None
        white = previews.adapted_white(min(self.powers), nits, self.display)
        seen = previews.as_seen(mapped[np.argmin(self.powers)], nits, self.display, white)
        return rows, fitting.fit(seen, min(len(seen), _PICTURE_SIDE))

    def _part_path(self, label: str, contender: Contender, image: np.ndarray, *more: str) -> Path:
        key = hashlib.sha256(ascii([label, contender.identity, *more]).encode() + image.tobytes())
        return self.output / "parts" / f"{key.hexdigest()[:24]}.jsonl"
