"""Carrying sound and subtitles from one file to another, in step with the frames."""

import io
import logging
import os
from collections.abc import Iterator
from typing import Any

import av

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.video import source

_LEAD_IN_SECONDS = 0.05  # Decoders need a packet or two before the first that is heard.
_AAC_RATE = 48000
_AAC_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


def labels(stream: Any) -> dict[str, str]:
    """Returns a track's title and language. FFmpeg reads an MP4's title as "name"."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    tags.setdefault("title", tags.get("name"))
    return {key: tags[key] for key in ("title", "language", "handler_name") if tags.get(key)}


class Tracks:
    """The sound and subtitles of `origin`. Sound that `output` cannot hold is encoded as AAC."""

    def __init__(
        self,
        origin: av.container.InputContainer | None,
        output: av.container.OutputContainer,
        path: str | os.PathLike[str],
    ):
        self._output, self._path = output, path
        self._targets: dict[int, Any] = {}
        self._encoded: set[int] = set()
        stream: Any
        for stream in (*origin.streams.audio, *origin.streams.subtitles) if origin else ():
            if stream.codec_context and _can_hold(output.format.name, stream):
                target = output.add_stream_from_template(stream)
            elif not stream.codec_context or stream.type != "audio":
                why = f"does not fit {output.format.name}" if stream.codec_context else "is unknown"
                logging.getLogger(__name__).warning(
                    "%s: leaving out %s stream %d, whose codec %s",
                    *(path, stream.type, stream.index, why),
                )
                continue
            else:
                layout = _AAC_LAYOUTS.get(stream.channels, "stereo")
                target = output.add_stream("aac", _AAC_RATE, layout=layout)
                target.bit_rate = 96_000 * target.channels
                self._encoded.add(stream.index)
            target.metadata.update(labels(stream))
            target.disposition = stream.disposition
            self._targets[stream.index] = target
        self._packets = self._demux(origin)
        self._pending = next(self._packets, None)

    def copy_until(self, seconds: float) -> None:
        """Writes the sound up to a time, so that the muxer never has to hold much back."""
        while (packet := self._pending) and packet.dts * packet.time_base < seconds:
            index = packet.stream.index
            if index in self._encoded:
                with source.decoding(self._path, "audio"):
                    frames = packet.decode()
                for frame in frames:
                    self._output.mux(self._targets[index].encode(frame))
            else:
                packet.stream = self._targets[index]
                try:
                    self._output.mux(packet)
                except av.InvalidDataError as error:
                    raise InputError(f"{self._path}: the audio is damaged") from error
            self._pending = next(self._packets, None)

    def flush(self) -> None:
        for index in self._encoded:
            self._output.mux(self._targets[index].encode(None))

    def _demux(self, origin: Any) -> Iterator[Any]:
        if not self._targets:
            return
        for stream in origin.streams:
            if stream.index not in self._targets:
                stream.discard = av.stream.Discard.all
        latest: dict[int, int] = {}
        with source.decoding(self._path, "audio"):
            for packet in origin.demux([origin.streams[index] for index in self._targets]):
                if not packet.size or _is_trimmed(packet):
                    continue
                # Muxers refuse times that are missing or do not rise.
                previous = latest.get(packet.stream.index)
                if packet.dts is None:
                    packet.dts = 0 if previous is None else previous + (packet.duration or 1)
                elif previous is not None:
                    packet.dts = max(packet.dts, previous + 1)
                packet.pts = latest[packet.stream.index] = packet.dts
                yield packet


def _is_trimmed(packet: Any) -> bool:
    """Returns whether an editor cut this off without encoding again. Matroska cannot hide it."""
    return packet.is_discard and (packet.pts or 0) * packet.time_base < -_LEAD_IN_SECONDS


def _can_hold(container: str, stream: Any) -> bool:
    # Only writing a header tells: QuickTime lists Opus and FLAC, and then refuses them.
    try:
        with av.open(io.BytesIO(), "w", format=container) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True
