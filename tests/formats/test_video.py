import itertools
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import video
from tests.formats.clips import (
    LUMA_WEIGHTS,
    ORANGE,
    audio_packets,
    av,
    copy,
    decoded,
    make_clip,
    noise,
    read_all,
    times,
    ycbcr,
)


@pytest.mark.parametrize("size", [(32, 48), (33, 47), (1, 1), (1080, 18), (601, 403)])
def test_mkv_is_bit_exact_and_mp4_keeps_the_size(tmp_path, size):
    frames = noise(2, *size)
    source = make_clip(tmp_path / "in.mkv", frames, codec="ffv1", pix_fmt="bgr0")
    np.testing.assert_array_equal(read_all(source), frames)
    written = decoded(copy(source, tmp_path / "out.mkv"))
    np.testing.assert_array_equal([f.to_ndarray(format="rgb24") for f in written], frames)
    assert read_all(copy(source, tmp_path / "out.MP4")).shape == frames.shape


@pytest.mark.parametrize("suffix", video.WRITE_SUFFIXES)
@pytest.mark.parametrize(
    "timing",
    [
        {"rate": Fraction(30000, 1001)},
        {"rate": Fraction(30000, 1001), "audio": "aac"},
        {"time_base": Fraction(1, 600), "pts": [0, 20, 25, 300, 301, 900]},
        {"pts": range(60, 66)},
    ],
    ids=["ntsc", "with_sound", "variable", "late_start"],
)
def test_timestamps_survive(tmp_path, timing, suffix):
    source = make_clip(tmp_path / "in.mp4", noise(), **timing)
    expected = np.array(times(source), float)
    actual = np.array(times(copy(source, tmp_path / f"out{suffix}")), float)
    # Matroska counts in milliseconds.
    np.testing.assert_allclose(actual, expected, rtol=0, atol=5.1e-4 if suffix == ".mkv" else 0)
    with video.reading(source) as clip:
        assert (clip.width, clip.height, clip.frame_count) == (48, 32, 6)
        assert [frame.seconds for frame in clip] == pytest.approx(expected - expected[0])


def test_rate_and_length_survive(tmp_path):
    source = make_clip(tmp_path / "in.mp4", noise(), rate=Fraction(30000, 1001))
    with av.open(str(copy(source, tmp_path / "out.mp4"))) as container:
        stream = container.streams.video[0]
        assert stream.average_rate == Fraction(30000, 1001)
        assert stream.duration * stream.time_base == 6 * Fraction(1001, 30000)


@pytest.mark.parametrize(
    ("name", "codec", "audio"),
    [
        ("in.avi", "libx264", "libmp3lame"),
        ("in.webm", "libvpx-vp9", "libopus"),
        ("in.mts", "libx264", "aac"),
        ("in.mpg", "mpeg2video", "mp2"),
        ("in.y4m", "rawvideo", None),
    ],
)
@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_other_containers_keep_order_and_pace(tmp_path, name, codec, audio, suffix):
    levels = np.arange(12, dtype=np.uint8) * 4 + 60
    frames = np.broadcast_to(levels[:, None, None, None], (12, 32, 48, 3)).copy()
    source = make_clip(tmp_path / name, frames, codec=codec, rate=25, audio=audio)
    target = copy(source, tmp_path / f"out{suffix}")
    np.testing.assert_allclose(read_all(target).mean((1, 2, 3)), levels, atol=3)
    np.testing.assert_allclose(np.diff(np.array(times(target), float)), 0.04, atol=1e-3)
    if audio:
        assert sum(f.samples for f in decoded(target, audio=0)) == pytest.approx(48000, abs=2400)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_frames_come_upright_and_stay_so(tmp_path, quarters, mirrored):
    frames = noise(2)
    turn = (90 * quarters, mirrored)  # Anticlockwise, and then mirrored.
    source = make_clip(tmp_path / "in.mov", frames, codec="png", pix_fmt="rgb24", turn=turn)
    expected = np.rot90(frames, quarters, (1, 2))[:, :, :: -1 if mirrored else 1]
    np.testing.assert_array_equal(read_all(source), expected)
    np.testing.assert_array_equal(read_all(copy(source, tmp_path / "out.mkv")), expected)


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".mov"])
@pytest.mark.parametrize(("turn", "expected"), [(None, Fraction(4, 3)), ((90,), Fraction(3, 4))])
def test_sample_aspect_survives(tmp_path, suffix, turn, expected):
    source = make_clip(tmp_path / "in.mp4", noise(), turn=turn, sample_aspect_ratio=Fraction(4, 3))
    with av.open(str(copy(source, tmp_path / f"out{suffix}"))) as container:
        assert container.streams.video[0].sample_aspect_ratio == expected
        assert "title" not in container.streams.video[0].metadata
        assert len(list(container.decode(video=0))) == 6


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("matrix", LUMA_WEIGHTS)
def test_matrix_and_range_are_obeyed_and_survive(tmp_path, matrix, is_full):
    codes = ycbcr(ORANGE, matrix, is_full).astype(np.uint8)
    frame = av.VideoFrame.from_ndarray(np.tile(codes[:, None, None], (1, 32, 48)), "yuv444p")
    tags = {"colorspace": matrix, "color_range": 1 + is_full, "color_trc": 1, "color_primaries": 1}
    source = make_clip(tmp_path / "in.mp4", [frame], pix_fmt="yuv444p", qmax=1, qmin=1, **tags)
    assert np.abs(read_all(source).astype(int) - ORANGE).max() <= 1
    (written,) = decoded(copy(source, tmp_path / "out.mp4"))
    assert {name: getattr(written, name) for name in tags} == tags
    np.testing.assert_allclose([bytes(plane)[0] for plane in written.planes], codes, atol=1)


def test_display_p3_is_converted(tmp_path):
    # sRGB's red is (0.9175, 0.2003, 0.1386) in Display P3.
    frames = np.tile(np.uint8([234, 51, 35]), (1, 16, 16, 1))
    source = make_clip(
        tmp_path / "in.mkv", frames, codec="ffv1", pix_fmt="bgr0", color_primaries=12
    )
    np.testing.assert_allclose(read_all(source)[0, 0, 0], [255, 0, 0], atol=2)
    assert decoded(copy(source, tmp_path / "out.mp4"))[0].color_primaries == 1


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt"), [("in.mov", "png", "rgba"), ("in.webm", "libvpx-vp9", "yuva420p")]
)
def test_transparent_means_no_light(tmp_path, name, codec, pix_fmt):
    frames = np.tile(np.uint8([255, 255, 255, 128]), (2, 16, 16, 1))
    source = make_clip(tmp_path / name, frames, codec=codec, pix_fmt=pix_fmt)
    np.testing.assert_allclose(read_all(source), 188, atol=1)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_audio_is_copied_and_stays_in_step(tmp_path, suffix):
    source = make_clip(tmp_path / "in.mp4", noise(), audio="aac")
    target = copy(source, tmp_path / f"out{suffix}")
    assert audio_packets(target) == audio_packets(source)
    last, expected = decoded(target, audio=0)[-1], decoded(source, audio=0)[-1]
    assert last.time == pytest.approx(expected.time, abs=1e-3)


def test_audio_is_encoded_again_only_if_it_must_be(tmp_path):
    source = make_clip(tmp_path / "in.mkv", noise(), audio="flac")
    assert audio_packets(copy(source, tmp_path / "out.mkv")) == audio_packets(source)
    frames = decoded(copy(source, tmp_path / "out.mov"), audio=0)
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames])[:48000]
    assert len(samples) == 48000
    assert np.abs(np.fft.rfft(samples)).argmax() == 440


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_clip_trimmed_without_encoding_stays_in_step(tmp_path, suffix):
    whole = make_clip(tmp_path / "whole.mp4", noise(30), audio="aac")
    source = tmp_path / "in.mp4"
    with av.open(str(whole)) as origin, av.open(str(source), "w") as trimmed:
        streams = [trimmed.add_stream_from_template(stream) for stream in origin.streams]
        for packet in origin.demux():
            if packet.size:
                half_second = int(1 / packet.time_base / 2)
                packet.pts, packet.dts = packet.pts - half_second, packet.dts - half_second
                packet.stream = streams[packet.stream.index]
                trimmed.mux(packet)
    target = copy(source, tmp_path / f"out{suffix}")
    np.testing.assert_allclose(np.array(times(target), float), np.arange(15) / 30, atol=1e-3)
    sound = decoded(target, audio=0)
    assert sound[-1].time == pytest.approx(decoded(source, audio=0)[-1].time, abs=1e-3)
    assert sum(frame.samples for frame in sound) == pytest.approx(24000, abs=4096)


def test_joined_files_are_refused(tmp_path):
    source = make_clip(tmp_path / "in.mts", noise(50))
    source.write_bytes(source.read_bytes() * 2)
    with pytest.raises(InputError, match=r"jump back|damaged"):
        read_all(source)


def test_an_excerpt_of_another_size(tmp_path):
    source = make_clip(tmp_path / "in.mp4", noise(), audio="aac")
    target = tmp_path / "wide.mp4"
    with video.reading(source) as clip, video.writing(target, clip, width=96) as output:
        for frame in itertools.islice(clip, 3):
            output.write(np.hstack([frame.rgb, frame.rgb]), frame)
        with pytest.raises(ValueError, match=r"must be uint8 \(32, 96, 3\)"):
            output.write(frame.rgb, frame)
    assert read_all(target).shape == (3, 32, 96, 3)
    assert decoded(target, audio=0)[-1].time < 0.11


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.9])
@pytest.mark.parametrize(
    ("name", "muxer"),
    [("in.mp4", {}), ("in.mp4", {"movflags": "faststart"}), ("in.mkv", {}), ("in.avi", {})],
)
def test_a_truncated_file_leaves_no_output(tmp_path, name, muxer, kept):
    source = make_clip(tmp_path / name, noise(20), muxer=muxer)
    source.write_bytes(source.read_bytes()[: int(kept * source.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: .*truncated"):
        copy(source, tmp_path / "out.mkv")
    assert list(tmp_path.iterdir()) == [source]


def test_a_live_recording_without_a_length_is_whole(tmp_path):
    assert len(read_all(make_clip(tmp_path / "in.mkv", noise(), muxer={"live": "1"}))) == 6


def test_damage_midway_leaves_the_old_output(tmp_path):
    source, target = make_clip(tmp_path / "in.mp4", noise(30)), tmp_path / "out.mp4"
    data = bytearray(source.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 2000] = bytes(2000)
    source.write_bytes(data)
    target.write_text("before")
    with pytest.raises(InputError, match=r"in.mp4: (cannot decode|the video is damaged)"):
        copy(source, target)
    assert sorted(tmp_path.iterdir()) == [source, target]
    assert target.read_text() == "before"


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
@pytest.mark.parametrize("room", [0.0, 0.5, 0.999])
def test_a_full_disk_leaves_no_file(tmp_path, suffix, room):
    resource = pytest.importorskip("resource")
    source = make_clip(tmp_path / "in.mp4", noise(10), audio="aac")
    target = copy(source, tmp_path / f"out{suffix}")
    size, limits = target.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    target.unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * size), limits[1]))
    try:
        with pytest.raises(InputError, match=f"out{suffix}: cannot write"):
            copy(source, target)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [source]


def test_an_interruption_leaves_no_file(tmp_path):
    source = make_clip(tmp_path / "in.mp4", noise())
    with (
        pytest.raises(KeyboardInterrupt),
        video.reading(source) as clip,
        video.writing(tmp_path / "out.mp4", clip) as output,
    ):
        frame = next(clip)
        output.write(frame.rgb, frame)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no colons in names")
def test_names_are_only_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_clip(tmp_path / "concat:猫 %03d.mp4", noise())
    assert len(read_all(copy("concat:猫 %03d.mp4", "take:2/out.mkv"))) == 6


def test_a_playlist_is_not_followed(tmp_path):
    make_clip(tmp_path / "other.mp4", noise())
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile other.mp4\n")
    with pytest.raises(InputError, match="not a video"):
        read_all(tmp_path / "list.mp4")


def test_bad_outputs_are_refused(tmp_path):
    source = make_clip(tmp_path / "in.mp4", noise())
    with pytest.raises(InputError, match="would replace the input"):
        copy(source, source)
    with pytest.raises(InputError, match=r"must end in one of \.mkv"):
        copy(source, tmp_path / "out.gif")


def test_without_pyav_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match="pip install av"):
        read_all("clip.mp4")


_PEAK_MEMORY = """
import re, sys
from lowpowar_jax._src.formats import video

for source in sys.argv[1:]:
    with video.reading(source) as clip, video.writing(source + ".mkv", clip) as output:
        for frame in clip:
            output.write(frame.rgb, frame)
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_is_flat_at_ten_times_the_length(tmp_path):
    frame = np.zeros((360, 480, 3), np.uint8)
    clips = [
        str(make_clip(tmp_path / f"{count}.mp4", [frame] * count, codec="mpeg4", audio="aac"))
        for count in (20, 200)
    ]
    run = subprocess.run([sys.executable, "-c", _PEAK_MEMORY, *clips], capture_output=True)
    assert run.returncode == 0, run.stderr
    short_kb, long_kb = map(int, run.stdout.split())
    assert long_kb - short_kb < 20_000  # Keeping the extra frames would take 90 MB.
