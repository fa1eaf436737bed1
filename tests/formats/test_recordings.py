"""Video as cameras, browsers and screen recorders write it."""

import io
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.formats import video
from tests.formats.clips import ORANGE, av, copy, make_clip, noise, read_all, times
from tests.formats.files import CASES

BLUE = np.uint8([40, 60, 200])
X264 = {"options": {"flags": "+ildct", "crf": "4"}}
FLAT = np.tile(ORANGE, (32, 48, 1))


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "tags"),
    [
        ("top.mts", "libx264", "yuv422p", X264),
        ("bottom.mp4", "libx264", "yuv422p10le", X264),
        ("top.mkv", "rawvideo", "yuv422p", {"field_order": 2}),
        ("bottom.mov", "rawvideo", "uyvy422", {"field_order": 3}),
        ("bottom.mkv", "ffv1", "bgr0", {"field_order": 5}),
    ],
)
def test_an_interlaced_clip_shows_its_first_fields(tmp_path, caplog, name, codec, pix_fmt, tags):
    frames = np.tile(ORANGE, (6, 32, 48, 1))
    frames[:, name.startswith("top") :: 2] = BLUE
    if codec == "libx264":  # Its wrapper takes the order from each frame.
        graph = av.filter.Graph()
        graph.link_nodes(
            graph.add_buffer(width=48, height=32, format=pix_fmt, time_base=Fraction(1, 25)),
            graph.add("setfield", f"{name[0]}ff"),
            graph.add("buffersink"),
        ).configure()
        for frame in frames:
            graph.push(av.VideoFrame.from_ndarray(frame, "rgb24").reformat(format=pix_fmt))
        frames = [graph.pull() for _ in frames]
    source = make_clip(tmp_path / name, frames, codec=codec, pix_fmt=pix_fmt, rate=25, **tags)
    target = copy(source, tmp_path / "out.mp4")
    (message,) = caplog.messages
    assert "interlaced" in message
    assert np.abs(read_all(target)[:, 4:-4].astype(int) - ORANGE).max() < 10
    np.testing.assert_allclose(np.diff(np.array(times(target), float)), [0.04] * 5)


def joined(path, *segments):
    """Writes one H.264 stream of segments, each a frame, its pixel aspect and a rotation."""
    data = b""
    for frame, aspect, degrees in segments:
        part = make_clip(path.with_suffix(".h264"), [frame] * 3, sample_aspect_ratio=aspect)
        with av.open(str(part)) as container:
            stream = container.streams.video[0]
            turn = f"=display_orientation=insert:rotate={degrees}" if degrees else ""
            stamp = av.bitstream.BitStreamFilterContext(f"h264_metadata{turn}", stream)
            data += b"".join(bytes(q) for p in container.demux() if p.size for q in stamp.filter(p))
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("size", "aspect", "degrees", "lit"),
    [
        ((48, 32), 1, 0, (32, 21)),
        ((16, 48), 1, 0, (16, 48)),
        ((32, 48), 1, 90, (32, 21)),
        ((48, 32), 1, 270, (32, 48)),
        ((64, 96), 1, 0, (32, 48)),
        ((32, 24), 2, 0, (32, 48)),
    ],
    ids=["turned", "wider", "rotation", "both", "resolution", "pixel aspect"],
)
def test_later_frames_keep_their_shape(tmp_path, caplog, size, aspect, degrees, lit):
    later = np.tile(ORANGE, (*size, 1)), Fraction(aspect), degrees
    usual = FLAT, Fraction(1), 0
    frames = read_all(joined(tmp_path / "in.ts", usual, later, usual))
    expected = np.tile(FLAT, (9, 1, 1, 1))
    spare = np.subtract(FLAT.shape, (*lit, 3))
    expected[3:6] = np.pad(FLAT[: lit[0], : lit[1]], [(n // 2, n - n // 2) for n in spare])
    np.testing.assert_allclose(frames.astype(int), expected, atol=6)
    rate, change = caplog.messages
    assert "taken as 30 frames" in rate and "changes its size or rotation" in change


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv"])
@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_every_track_keeps_its_default_title_and_language(tmp_path, name, suffix):
    kinds = av.stream.Disposition
    stated = [("Läuft", "eng", True), ("Mix", "jpn", False), ("Voice", "spa", True)]
    with av.open(str(tmp_path / name), "w") as container:
        picture = container.add_stream("libx264", 30, width=48, height=32)
        picture.codec_context.sample_aspect_ratio = Fraction(4, 3)
        sounds = [container.add_stream(codec, 48000, layout="mono") for codec in ("aac", "flac")]
        for stream, (title, language, is_default) in zip([picture, *sounds], stated, strict=True):
            stream.metadata.update(title=title, language=language)
            stream.disposition = kinds.default if is_default else kinds(0)
        container.mux(picture.encode(av.VideoFrame.from_ndarray(FLAT, "rgb24")) + picture.encode())
        for stream in sounds:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 4800), "f"), "flt", "mono")
            silence.sample_rate, silence.pts = 48000, 0
            container.mux(stream.encode(silence) + stream.encode())
    with av.open(str(copy(tmp_path / name, tmp_path / f"out{suffix}"))) as container:
        key = "title" if suffix == ".mkv" else "name"
        found = [
            (each.metadata[key], each.language, kinds.default in each.disposition)
            for each in container.streams
        ]
    assert found == stated


def test_subtitles_are_kept_where_they_fit_and_named_otherwise(tmp_path, caplog):
    text = io.BytesIO(b"1\n00:00:00,050 --> 00:00:00,150\nHello\n\n")
    with (
        av.open(text, format="srt") as subtitles,
        av.open(str(make_clip(tmp_path / "bare.mkv", noise()))) as bare,
        av.open(str(tmp_path / "in.mkv"), "w") as both,
    ):
        targets = [both.add_stream_from_template(each.streams[0]) for each in (bare, subtitles)]
        targets[1].metadata["language"] = "fin"
        for origin, target in zip((bare, subtitles), targets, strict=True):
            for packet in filter(lambda packet: packet.size, origin.demux()):
                packet.stream = target
                both.mux(packet)
    with av.open(str(copy(tmp_path / "in.mkv", tmp_path / "out.mkv"))) as container:
        line = next(container.demux(subtitles=0))
        assert (bytes(line), line.pts, line.duration) == (b"Hello", 50, 100)
        assert line.stream.language == "fin" and not caplog.messages
    copy(tmp_path / "in.mkv", tmp_path / "out.mp4")
    assert "leaving out subtitle stream 1" in caplog.text


JITTER = np.random.default_rng(0).integers(-5, 6, 40)


@pytest.mark.parametrize(
    ("milliseconds", "stated", "rate"),
    [
        (np.arange(40) * 100 // 3 + JITTER + 5, 1000, 30),
        (np.arange(40) * 50 // 3, 1000, 60),
        (np.arange(40) * 40 + 2000 * (np.arange(40) // 10), 1000, 25),
        (np.arange(40) * 20, 10, 50),
        (np.arange(40) * 2, 500, 500),
        (np.cumsum([0] + [20] * 13 + [500] * 26), 50, 50),
    ],
    ids=["jitter", "rounded", "pauses", "too low", "high speed", "one burst"],
)
@pytest.mark.parametrize("name", ["live.webm", "in.mkv", "in.mp4"])
def test_the_rate_is_that_of_the_times(tmp_path, name, milliseconds, stated, rate):
    source = make_clip(
        tmp_path / name,
        [FLAT] * 40,
        codec="libvpx" if "webm" in name else "libx264",
        rate=stated,
        time_base=Fraction(1, 1000),
        pts=milliseconds.tolist(),
        muxer={"live": "1"} if "live" in name else None,
    )
    for path in (source, copy(source, tmp_path / "out.mp4"), copy(source, tmp_path / "out.mkv")):
        with video.reading(path) as clip:
            assert clip.rate == pytest.approx(rate, rel=0.05), path
            seconds = [frame.seconds for frame in clip]
        np.testing.assert_allclose(seconds, (milliseconds - milliseconds[0]) / 1000, atol=1e-9)


@pytest.mark.parametrize("name", ["a.gif", "a.webp", "a.png"])
def test_a_long_title_frame_does_not_set_an_animations_rate(tmp_path, name):
    first, *others = map(Image.fromarray, noise())
    first.save(tmp_path / name, append_images=others, save_all=True, duration=[2000] + [40] * 5)
    with video.reading(tmp_path / name) as clip:
        assert clip.rate == 25


@pytest.mark.parametrize(("alphas", "is_noted"), [([0, 0, 0], True), ([0, 128, 0], False)])
def test_a_clip_that_alpha_hides_throughout_gets_a_note(tmp_path, caplog, alphas, is_noted):
    frames = [np.tile(np.uint8([*ORANGE, alpha]), (16, 16, 1)) for alpha in alphas]
    assert not read_all(make_clip(tmp_path / "a.mov", frames, codec="png", pix_fmt="rgba"))[0].any()
    assert ["alpha" in message for message in caplog.messages] == [True] * is_noted


GREYS = [np.full((128, 128, 3), code, np.uint8) for code in range(30, 240, 30)]


@pytest.mark.parametrize(
    ("suffix", "codec", "layout"),
    [
        (".h264", "libx264", "yuv420p"),
        (".hevc", None, None),  # Stored, since x265 can crash on a small picture.
        (".m2v", "mpeg2video", "yuv420p"),
        (".mjpeg", "mjpeg", "yuvj420p"),
    ],
)
def test_bare_streams_are_clips_at_the_given_rate(tmp_path, caplog, suffix, codec, layout):
    path = CASES / "greys.hevc"
    if codec:
        path = make_clip(tmp_path / f"in{suffix}", GREYS, codec=codec, pix_fmt=layout, rate=50)
    assert video.is_clip(path) and video.takes_fps(path)
    np.testing.assert_allclose(read_all(path).astype(int), GREYS, atol=4)
    assert f"taken as {25 if codec == 'mjpeg' else 50} frames a second" in caplog.text
    caplog.clear()
    with video.reading(path, Fraction(24)) as clip, video.writing(tmp_path / "o.mp4", clip) as out:
        for frame in clip:
            out.write(frame.rgb, frame)
    assert times(tmp_path / "o.mp4") == [Fraction(n, 24) for n in range(len(GREYS))]
    assert not caplog.messages and not video.takes_fps(tmp_path / "o.mp4")


def test_frames_before_the_first_key_frame_are_counted(tmp_path, caplog):
    whole = make_clip(tmp_path / "whole.h264", [FLAT] * 8, gop_size=4, max_b_frames=0)
    with av.open(str(whole)) as container:
        packets = [bytes(packet) for packet in container.demux()]
    (tmp_path / "cut.h264").write_bytes(b"".join(packets[1:]))
    assert len(read_all(tmp_path / "cut.h264")) == 4
    assert "skipped 3 frames before the first key frame" in caplog.text
