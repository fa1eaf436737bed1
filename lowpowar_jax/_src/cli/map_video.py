"""Maps one video. Decoding and encoding run in threads of their own, beside the mapping."""

import collections
import contextlib
import copy
import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from lowpowar_jax._src.cli import jobs, power_log, preview, report
from lowpowar_jax._src.cli.background import Background
from lowpowar_jax._src.cli.power_log import Entry
from lowpowar_jax._src.cli.preparation import Preparation
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import video as video_files
from lowpowar_jax._src.formats.video import stereo
from lowpowar_jax._src.formats.video.clip import Clip, Frame
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.render import renderer
from lowpowar_jax._src.video import stream

_QUEUED_FRAMES = 3


def run(job: jobs.Job, settings: Settings, background: Background) -> None:
    """Writes a video, and perhaps frames, a preview and a log, for each power, and reports them."""
    with contextlib.ExitStack() as stack:
        clip = stack.enter_context(video_files.reading(job.source, settings.fps))
        if settings.size and (clip.stereo or clip.sample_aspect != 1):
            raise InputError(f"{job.source}: --size needs one view, with square pixels")
        preparation = Preparation(settings)
        tracks = [_Track(stack, clip, job, p, settings, background) for p in settings.powers]
        # Entered last, so that its thread has ended before any file is closed.
        encoder = stack.enter_context(ThreadPoolExecutor(1))
        pending: collections.deque[Future[None]] = collections.deque()
        for frame in stack.enter_context(_frames(clip, str(job.source))):
            frame = dataclasses.replace(frame, rgb=preparation.apply(frame.rgb))
            pending.extend(encoder.submit(track.map(frame)) for track in tracks)
            while len(pending) > _QUEUED_FRAMES * len(tracks):
                pending.popleft().result()
        for write in pending:
            write.result()
    for track in tracks:
        report.print_result(track.job, track.finish(), settings, preparation.page_mw)


class _Mapped(NamedTuple):
    """One frame's result, which the device may still be computing."""

    picture: jax.Array
    state: stream.State
    power: float | str
    seconds: float
    background_nits: float

    def share(self) -> float:
        """Returns the share of the power that was allowed, before any cap."""
        is_auto = self.power == "auto"
        return float(stream.follower_of(self.state).power if is_auto else self.power)

    def entry(self) -> Entry:
        state, nits = self.state, self.background_nits
        if self.power == "auto":
            nits = float(stream.follower_of(state).background_nits)
        powers = state.original_mw, state.budget_mw, state.dynamic_mw, state.dynamic_mw
        return Entry(self.seconds, nits, *map(float, (*powers, state.brightness)))


class _Stream:
    """Maps the frames of one clip, in order, at one power."""

    def __init__(self, shape: tuple[int, int, int], power: float | str, settings: Settings) -> None:
        self._power, self._settings = power, settings
        self._state, self._seconds = stream.init(shape, settings.display), 0.0

    def map(self, rgb: np.ndarray, seconds: float, nits: float) -> _Mapped:
        """Starts to map the frame that is shown at that time, over that background."""
        settings = self._settings
        picture, self._state = stream.update(
            settings.weights,
            self._state,
            rgb,
            self._power,
            nits,
            power_mw=settings.power_mw or math.inf,  # One program, with or without a cap.
            display=settings.display,
            reference_ratio=settings.reference_ratio_at(self._power),
            seconds=seconds - self._seconds,
            # Left out, it compiles to nothing.
            **({"restore_color": settings.restore_color} if settings.restore_color else {}),
        )
        self._seconds = seconds
        return _Mapped(picture, self._state, self._power, seconds, nits)


class _Track:
    """The clip at one power: its stream, and the files that it goes to."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        clip: Clip,
        job: jobs.Job,
        power: float | str,
        settings: Settings,
        background: Background,
    ) -> None:
        self.job = job.at_power(power, settings.powers)
        self._settings, self._background = settings, background
        self._entries: list[Entry] = []
        width, height = settings.size or (clip.width, clip.height)
        shape = height, width, 3
        writing = functools.partial(video_files.writing, template=clip, width=width, height=height)
        self._stream, self._stereo = _Stream(shape, power, settings), clip.stereo
        self._writer = stack.enter_context(writing(self.job.output))
        if self.job.frame:
            self._frame_writer = stack.enter_context(writing(self.job.frame))
        if self.job.preview:
            dimming = copy.copy(settings)
            dimming.weights, dimming.restore_color = None, 0.0
            self._dimming = _Stream(shape, power, dimming)
            self._share_under_cap: float | None = None
            self._background_at = stack.enter_context(background.playing())
            black = np.zeros(shape, np.uint8), Entry(*[0.0] * len(Entry._fields))
            height, width, _ = preview.draw_frame([black, black], 1.0, settings, background).shape
            self._preview_writer = stack.enter_context(
                writing(self.job.preview, width=width, height=height)
            )

    def map(self, frame: Frame) -> Callable[[], None]:
        """Starts to map a frame, and returns the work of writing it."""
        nits = self._background.luminance_at(frame.seconds)
        mapped = self._stream.map(
            stereo.interleave_eyes(frame.rgb, self._stereo), frame.seconds, nits
        )
        return functools.partial(self._write, frame, mapped)

    def finish(self) -> report.Figures:
        """Measures and logs the frames, once their files are closed."""
        display, entries = self._settings.display, self._entries
        if video_files.is_lossy(self.job.output.suffix):
            label = f"measuring {self.job.output}"
            with video_files.reading(self.job.output) as clip, _frames(clip, label) as frames:
                entries = [
                    entry._replace(file_mw=renderer.dynamic_mw(frame.rgb, display))
                    for entry, frame in zip(entries, frames, strict=True)
                ]
        if self.job.power_log:
            power_log.write_table(self.job.power_log, entries, display)
        if self.job.power_plot:
            power_log.write_plot(self.job.power_plot, entries, display)
        shares = [entry.budget_mw / entry.original_mw for entry in entries if entry.original_mw]
        notes.warn_of_banding(min(shares, default=1.0), display)
        return power_log.summarise(entries, display.static_mw)

    def _write(self, frame: Frame, mapped: _Mapped) -> None:
        display, entry = self._settings.display, mapped.entry()
        pixels = stereo.interleave_eyes(np.asarray(mapped.picture), self._stereo, undo=True)
        self._writer.write(pixels, frame)
        if display.brightness_control and not video_files.is_lossy(self.job.output.suffix):
            entry = entry._replace(file_mw=renderer.dynamic_mw(pixels, display))
        self._entries.append(entry)
        if not (self.job.frame or self.job.preview):
            return
        sent = stereo.interleave_eyes(np.asarray(mapped.state.frame), self._stereo, undo=True)
        if self.job.frame:  # A frame of one channel goes into all three.
            stored = np.atleast_3d(self._settings.stored_values(sent))
            self._frame_writer.write(np.broadcast_to(stored, pixels.shape), frame)
        if self.job.preview:
            dimmed = self._dimming.map(frame.rgb, frame.seconds, mapped.background_nits)
            self._preview_writer.write(self._draw_preview(dimmed, sent, entry), frame)

    def _draw_preview(self, dimmed: _Mapped, sent: np.ndarray, entry: Entry) -> np.ndarray:
        settings = self._settings
        # Under a cap the share follows the content, and an exposure that did so would flicker.
        if self._share_under_cap is None and entry.original_mw > 0:
            self._share_under_cap = settings.dynamic_cap_mw / entry.original_mw
        share = min(dimmed.share(), self._share_under_cap or 1.0)
        results = (np.asarray(dimmed.state.frame), dimmed.entry()), (sent, entry)
        return preview.draw_frame(results, share, settings, self._background_at(entry.seconds))


@contextlib.contextmanager
def _frames(clip: Clip, label: str) -> Iterator[Iterator[Frame]]:
    """Yields the frames, each decoded while the last is in use, under a progress bar."""

    def ahead() -> Iterator[Frame]:
        upcoming = decoder.submit(next, clip, None)
        while (frame := upcoming.result()) is not None:
            upcoming = decoder.submit(next, clip, None)
            yield frame
            bar.update()

    # In a log file, a bar that is redrawn would be noise, so it comes late and seldom.
    interval, total = 0.2 if sys.stderr.isatty() else 5.0, clip.frame_count
    bar = tqdm(desc=label, total=total, unit="frame", mininterval=interval, delay=interval)
    with bar, ThreadPoolExecutor(1) as decoder:
        yield ahead()
