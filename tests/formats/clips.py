"""Clips made and read by PyAV alone."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from lowpowar_jax._src.formats import video

av = pytest.importorskip("av")

ORANGE = np.array([200, 90, 40], np.uint8)
LUMA_WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}


def noise(count=6, height=32, width=48):
    return np.random.default_rng(0).integers(0, 256, (count, height, width, 3), np.uint8)


def make_clip(
    path,
    frames,
    *,
    codec="libx264",
    pix_fmt="yuv420p",
    rate=30,
    time_base=None,
    pts=None,
    audio=None,
    turn=None,
    muxer=None,
    metadata=None,
    **tags,
):
    """Writes RGB(A) arrays or PyAV frames, with a second of tone if `audio` names a codec."""
    frames = [
        av.VideoFrame.from_ndarray(f, format="rgb24" if f.shape[-1] == 3 else "rgba")
        if isinstance(f, np.ndarray)
        else f
        for f in frames
    ]
    time_base = time_base or 1 / Fraction(rate)
    with av.open(f"file:{path}", "w", container_options=muxer or {}) as container:
        stream = container.add_stream(codec, rate, pix_fmt=pix_fmt)
        stream.width, stream.height = frames[0].width, frames[0].height
        stream.time_base = stream.codec_context.time_base = time_base
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        stream.metadata.update(metadata or {})
        if turn:
            stream.set_display_rotation(*turn)
        sound = audio and container.add_stream(audio, 48000, layout="mono")
        for frame, stamp in zip(frames, pts or itertools.count(), strict=False):
            frame.pts, frame.time_base = stamp, time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
        if sound:
            tone = np.sin(np.arange(48000, dtype=np.float32) * (2 * np.pi * 440 / 48000)) / 2
            frame = av.AudioFrame.from_ndarray(tone[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = 48000, 0
            container.mux(sound.encode(frame) + sound.encode(None))
    return path


def copy(source, target):
    with video.reading(source) as clip, video.writing(target, clip) as output:
        for frame in clip:
            output.write(frame.rgb, frame)
    return target


def read_all(path):
    with video.reading(path) as clip:
        return np.stack([frame.rgb for frame in clip])


def decoded(path, **kind):
    with av.open(str(path)) as container:
        return list(container.decode(**kind or {"video": 0}))


def times(path):
    return [frame.pts * frame.time_base for frame in decoded(path)]


def audio_packets(path):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]


def ycbcr(rgb, matrix, is_full):
    red_weight, blue_weight = LUMA_WEIGHTS[matrix]
    red, green, blue = rgb / 255
    luma = red_weight * red + (1 - red_weight - blue_weight) * green + blue_weight * blue
    chroma = np.array([(blue - luma) / (1 - blue_weight), (red - luma) / (1 - red_weight)]) / 2
    if is_full:
        return np.rint([255 * luma, *(128 + 255 * chroma)])
    return np.rint([16 + 219 * luma, *(128 + 224 * chroma)])
