"""Maps one video. Decoding and encoding run in threads of their own, beside the mapping."""

import collections
import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from tqdm import tqdm

from lowpowar_jax._src.cli import jobs, map_frames, map_report, map_video_log
from lowpowar_jax._src.cli.map_video_background import Background
from lowpowar_jax._src.cli.map_video_log import Entry
from lowpowar_jax._src.cli.map_video_preview import Preview
from lowpowar_jax._src.cli.map_video_stream import Shown, Stream
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.formats import video as video_files
from lowpowar_jax._src.formats.video import stereo
from lowpowar_jax._src.formats.video.clip import Clip, Frame
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.render import power_budget

_QUEUED_FRAMES = 3


def run(job: jobs.Job, settings: Settings, background: Background, power_log: Path | None) -> None:
    """Writes a video, and perhaps frames, a preview and a log, for each power, and reports them."""
    with contextlib.ExitStack() as stack:
        clip = stack.enter_context(video_files.reading(job.source, settings.fps))
        tracks = [_Track(stack, clip, job, p, settings, background) for p in settings.powers]
        # Entered last, so that its thread has ended before any file is closed.
        encoder = stack.enter_context(ThreadPoolExecutor(1))
        pending: collections.deque[Future[None]] = collections.deque()
        for frame in stack.enter_context(_frames(clip, str(job.source))):
            pending.extend(encoder.submit(track.map(frame)) for track in tracks)
            while len(pending) > _QUEUED_FRAMES * len(tracks):
                pending.popleft().result()
        for write in pending:
            write.result()

    static_mw = settings.display.static_mw
    for track in tracks:
        entries = _read_back(track.output, track.entries, settings)
        record: dict[str, object] = {
            "input": str(job.source),
            "output": str(track.output),
            "method": settings.method,
            **map_video_log.summary(entries, static_mw),
        }
        log = map_video_log.path_of(job, track.power, settings, power_log)
        files = {"frame": track.frame, "preview": track.preview, "power_log": log}
        if log:
            map_video_log.write(log, entries, settings.display)
        if log and power_log:
            files["power_plot"] = plot = map_video_log.plot_path(log)
            map_video_log.plot(plot, entries, settings.display)
        record |= {name: str(path) for name, path in files.items() if path}
        shares = [entry.budget_mw / entry.original_mw for entry in entries if entry.original_mw]
        notes.warn_of_banding(min(shares, default=1.0), settings.display)
        map_report.report(record, settings)
        if record["file_frames_over"] and not settings.json:
            line = (
                "{output}: compression puts {file_frames_over} of {frames} frames over budget, by "
                "up to {file_excess_mw:.2g} mW; .mkv is exact"
            )
            print(line.format(**record), file=sys.stderr)


class _Track:
    """The clip at one power: the stream's state, and the files that it goes to."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        clip: Clip,
        job: jobs.Job,
        power: float | str,
        settings: Settings,
        background: Background,
    ) -> None:
        self.power, self._settings, self._background = power, settings, background
        self.output = jobs.at_power(job.output, power, settings.powers)
        self.preview = job.preview and jobs.at_power(job.preview, power, settings.powers)
        self.frame = job.frame and jobs.at_power(job.frame, power, settings.powers)
        self.entries: list[Entry] = []
        shape = clip.height, clip.width, 3
        self._stream, self._stereo = Stream(shape, power, settings), clip.stereo
        self._writer = stack.enter_context(video_files.writing(self.output, clip))
        if self.frame:
            self._frame_writer = stack.enter_context(video_files.writing(self.frame, clip))
        if self.preview:
            self._painter = painter = Preview(shape, power, settings)
            self._scene_at = stack.enter_context(background.scenes())
            self._preview_writer = stack.enter_context(
                video_files.writing(self.preview, clip, width=painter.width, height=painter.height)
            )

    def map(self, frame: Frame) -> Callable[[], None]:
        """Starts to map a frame, and returns the work of writing it."""
        nits = self._background.luminance_at(frame.seconds)
        shown = self._stream.map(stereo.woven(frame.rgb, self._stereo), frame.seconds, nits)
        return functools.partial(self._write, frame, nits, shown)

    def _write(self, frame: Frame, nits: float, shown: Shown) -> None:
        display = self._settings.display
        pixels = stereo.woven(np.asarray(shown.picture), self._stereo, undo=True)
        self._writer.write(pixels, frame)
        entry = shown.entry(frame.seconds, nits)
        if display.brightness_control and not video_files.is_lossy(self.output.suffix):
            entry = entry._replace(file_mw=power_budget.dynamic_mw(pixels, display))
        self.entries.append(entry)
        if not (self.frame or self.preview):
            return
        sent = stereo.woven(np.asarray(shown.state.frame), self._stereo, undo=True)
        if self.frame:
            self._frame_writer.write(map_frames.storable(sent), frame)
        if self.preview:
            sheet = self._painter.draw(frame, nits, sent, entry, self._scene_at(frame.seconds))
            self._preview_writer.write(sheet, frame)


def _read_back(path: Path, entries: list[Entry], settings: Settings) -> list[Entry]:
    """Measures what a lossy codec has made of each frame."""
    if not video_files.is_lossy(path.suffix):
        return entries
    with video_files.reading(path) as clip, _frames(clip, f"measuring {path}") as frames:
        return [
            entry._replace(file_mw=power_budget.dynamic_mw(frame.rgb, settings.display))
            for entry, frame in zip(entries, frames, strict=True)
        ]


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
