"""What containers say, HDR video, and clips made of pictures."""

import struct
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, video
from lowpowar_jax._src.formats.video import matroska
from tests.formats import files
from tests.formats.clips import ORANGE, av, copy, decoded, make_clip, noise, read_all, times, ycbcr


def flat(matrix, height=32, width=48, is_full=False):
    codes = ycbcr(ORANGE, matrix, is_full).astype(np.uint8)
    return av.VideoFrame.from_ndarray(np.tile(codes[:, None, None], (1, height, width)), "yuv444p")


def remuxed(source, target, **tags):
    """Copies the packets, so that only the container has these tags."""
    with av.open(str(source)) as origin, av.open(str(target), "w") as output:
        stream = output.add_stream_from_template(origin.streams.video[0])
        stream.metadata.update(origin.streams.video[0].metadata)
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for packet in origin.demux(video=0):
            if packet.size:
                packet.pts, packet.dts = packet.pts or 0, packet.dts or 0
                packet.stream = stream
                output.mux(packet)
    return target


def seconds(path):
    with av.open(str(path)) as container:
        return container.duration / av.time_base


@pytest.mark.parametrize("name", ["tagged.mp4", "tagged.mkv"])
def test_tags_of_the_container_alone_count(tmp_path, name):
    source = make_clip(tmp_path / "in.mp4", [flat(9, is_full=True)], pix_fmt="yuv444p", qmax=1)
    tags = {"colorspace": 9, "color_range": 2, "color_primaries": 1, "color_trc": 1}
    tagged = remuxed(source, tmp_path / name, **tags)
    np.testing.assert_allclose(read_all(tagged)[0, 0, 0], ORANGE, atol=1)
    np.testing.assert_allclose(read_all(copy(tagged, tmp_path / "o.mp4"))[0, 0, 0], ORANGE, atol=2)


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuva420p"])
def test_vp8_has_its_containers_matrix(tmp_path, pix_fmt):
    path = tmp_path / "in.webm"
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libvpx", 30, {"auto-alt-ref": "0"}, pix_fmt=pix_fmt)
        stream.width, stream.height, stream.colorspace = 48, 32, 1
        container.mux(stream.encode(flat(1).reformat(format=pix_fmt)) + stream.encode(None))
    np.testing.assert_allclose(read_all(path)[0, 0, 0], ORANGE, atol=3)


@pytest.mark.parametrize(
    ("height", "width", "matrix"), [(16, 1280, 1), (578, 16, 1), (16, 1278, 6), (576, 16, 6)]
)
def test_untagged_video_is_bt709_if_it_is_hd(tmp_path, height, width, matrix):
    source = make_clip(tmp_path / "in.mp4", [flat(matrix, height, width)], qmax=1)
    np.testing.assert_allclose(read_all(source)[0, 0, 0], ORANGE, atol=1)
    assert decoded(copy(source, tmp_path / "out.mp4"))[0].colorspace == (1 if matrix == 1 else 2)
    with (
        video.reading(source) as clip,
        video.writing(tmp_path / "wide.mp4", clip, width=1280) as out,
    ):
        out.write(np.tile(ORANGE, (height, 1280, 1)), next(clip))
    np.testing.assert_allclose(read_all(tmp_path / "wide.mp4")[0, 0, 0], ORANGE, atol=2)


@pytest.mark.parametrize(
    ("transfer", "encode", "name", "codec"),
    [
        (18, files.hlg, "in.mov", "libx265"),
        (16, files.pq, "in.mkv", "ffv1"),
        (5, lambda light: light ** (1 / 2.8), "in.mkv", "ffv1"),
    ],
)
def test_other_curves_become_srgb(tmp_path, caplog, transfer, encode, name, codec):
    signal = encode(files.twin_light(files.FROM_2020))
    luma = signal @ [0.2627, 0.678, 0.0593]
    blue, red = (signal[..., 2] - luma) / 1.8814, (signal[..., 0] - luma) / 1.4746
    codes = np.rint([64 + 876 * luma, 512 + 896 * blue, 512 + 896 * red]).astype(np.uint16)
    frame = av.VideoFrame(96, 64, "yuv420p10le")
    for plane, values in zip(frame.planes, (codes[0], *codes[1:, ::2, ::2]), strict=True):
        np.frombuffer(plane, np.uint16).reshape(len(values), -1)[:, : values.shape[1]] = values
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": transfer, "color_range": 1}
    # With B-frames, x265 gives so short a clip undefined timestamps.
    options = {"x265-params": "lossless=1:bframes=0:log-level=none"} if codec == "libx265" else {}
    source = make_clip(
        tmp_path / name, [frame] * 2, codec=codec, pix_fmt="yuv420p10le", options=options, **tags
    )
    files.assert_twin(read_all(source)[1], 2, hdr=transfer > 5)
    assert len(caplog.messages) == (transfer > 5)
    written = decoded(copy(source, tmp_path / "out.mp4"))[0]
    assert (written.color_primaries, written.color_trc) == (1, 13)
    files.assert_twin(read_all(tmp_path / "out.mp4")[0], 4, hdr=transfer > 5)


def test_what_cannot_be_obeyed_is_named(tmp_path):
    with pytest.raises(InputError, match=r"in.mp4: uses the ICtCp colour matrix"):
        read_all(make_clip(tmp_path / "in.mp4", [flat(1)], colorspace=14))
    options = {"x265-params": "log-level=none"}
    source = make_clip(tmp_path / "in.mp4", [flat(1)], codec="libx265", options=options)
    source.write_bytes(source.read_bytes().replace(b"hev1", b"dvhe"))
    with pytest.raises(InputError, match="Dolby Vision"):
        read_all(source)


def test_matroska_is_cropped(tmp_path):
    source = make_clip(
        tmp_path / "in.mkv",
        noise(),
        codec="ffv1",
        pix_fmt="bgr0",
        muxer={"write_crc32": "0"},
        metadata={"title": "_" * 48},
    )
    with open(source, "r+b") as file:
        for element in (matroska._SEGMENT, matroska._TRACKS, matroska._TRACK):
            size = matroska._enter(file, element)
        track = dict(matroska._children(file.read(size)))
        # PixelCropBottom, Top, Left and Right.
        track[b"\xe0"] += bytes.fromhex("54aa8101 54bb8102 54cc8103 54dd8104")
        track[b"\x53\x6e"] = b""
        track[b"\x53\x6e"] = b"_" * (size - len(matroska._encode(track)))
        file.seek(-size, 1)
        file.write(matroska._encode(track))
    np.testing.assert_array_equal(read_all(source), noise()[:, 2:-1, 3:-4])


def test_a_clean_aperture_is_cut_before_the_turn(tmp_path):
    source = make_clip(tmp_path / "in.mov", noise(), codec="png", pix_fmt="rgb24", turn=(90,))
    data = bytearray(source.read_bytes())
    place = data.rindex(b"stsd") + 12
    for kind in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", None):
        at = data.rindex(kind, 0, place) - 4 if kind else place
        struct.pack_into(">I", data, at, int.from_bytes(data[at : at + 4]) + 40)
    data[place + 86 : place + 86] = struct.pack(
        ">I4sIIIIiIiI", 40, b"clap", 20, 1, 20, 2, -4, 1, 3, 1
    )
    source.write_bytes(data)
    np.testing.assert_array_equal(read_all(source), np.rot90(noise()[:, 14:24, 10:30], 1, (1, 2)))


def test_the_main_stream_need_not_come_first(tmp_path):
    with av.open(str(tmp_path / "in.mkv"), "w") as container:
        streams = [
            container.add_stream("ffv1", 30, pix_fmt="bgr0", width=w, height=32) for w in (8, 48)
        ]
        for stream in streams:
            frame = av.VideoFrame.from_ndarray(noise(1, 32, stream.width)[0], "rgb24")
            container.mux(stream.encode(frame) + stream.encode(None))
    np.testing.assert_array_equal(read_all(tmp_path / "in.mkv"), noise(1))


@pytest.mark.parametrize("aspect", [1, 2])
@pytest.mark.parametrize("layout", ["left_right", "top_bottom", "right_left"])
def test_stereo_survives(tmp_path, layout, aspect):
    source = make_clip(tmp_path / "in.mkv", noise(), metadata={"stereo_mode": layout})
    with video.reading(source) as clip:
        clip.sample_aspect = Fraction(aspect)
        with video.writing(tmp_path / "out.mkv", clip) as output:
            output.write(noise()[0], next(clip))
    with av.open(str(tmp_path / "out.mkv")) as container:
        assert container.streams.video[0].metadata["stereo_mode"] == layout
        assert container.streams.video[0].sample_aspect_ratio == aspect
    if layout == "right_left":
        with pytest.raises(InputError, match=r"cannot hold right_left stereo; use \.mkv"):
            copy(source, tmp_path / "out.mp4")
    else:
        with av.open(str(copy(copy(source, tmp_path / "o.mp4"), tmp_path / "back.mkv"))) as back:
            assert back.streams.video[0].metadata["stereo_mode"] == layout


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_a_variable_rate_keeps_its_length(tmp_path, name, suffix):
    stills = np.repeat(noise(1), 8, 0)  # Which the encoder reorders.
    source = make_clip(tmp_path / name, stills, rate=10, pts=[0, 1, 2, 3, 26, 27, 28, 29])
    with video.reading(source) as clip:
        lengths = [frame.duration * clip.time_base for frame in clip]
    assert lengths == [Fraction(n, 10) for n in (1, 1, 1, 23, 1, 1, 1, 1)]
    assert seconds(copy(source, tmp_path / f"out{suffix}")) == pytest.approx(3)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_transport_stream_cut_from_a_broadcast(tmp_path, suffix):
    source = make_clip(
        tmp_path / "in.ts",
        noise(12),
        rate=25,
        pts=range(9000, 9012),
        gop_size=4,
        options={"sc_threshold": "0"},
        max_b_frames=0,
    )
    with av.open(str(source)) as container:
        second = [packet.pos for packet in container.demux()][1]
    source.write_bytes(source.read_bytes()[second:])
    target = copy(source, tmp_path / f"out{suffix}")
    assert len(times(target)) == 8 and times(target)[0] < 0.17


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "misnamed.jpg"])
def test_animations_are_clips(tmp_path, name):
    first, *rest = (Image.fromarray(np.roll(files.TWIN, 32 * n, 1)) for n in range(3))
    kind, path = "GIF" if "jpg" in name else None, tmp_path / name
    first.save(
        path, kind, save_all=True, append_images=rest, duration=[50, 200, 400], lossless=True
    )
    assert video.is_clip(path)
    np.testing.assert_array_equal(read_all(path), [first, *rest])
    for target in (copy(path, tmp_path / "out.mkv"), copy(path, tmp_path / "out.mp4")):
        np.testing.assert_allclose(np.array(times(target), float), [0, 0.05, 0.25])
        assert seconds(target) == pytest.approx(0.65)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match=name):
        read_all(path)
    first.save(path, kind)
    assert not video.is_clip(path)


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
def test_animations_have_profiles_and_alpha(tmp_path, name):
    adobe = Image.fromarray(files.codes(files.twin_light(files.FROM_ADOBE) ** (1 / 2.2), 8))
    veil = Image.new("RGBA", adobe.size, (255, 255, 255, 128))
    adobe.convert("RGBA").save(
        tmp_path / name,
        save_all=True,
        append_images=[veil],
        icc_profile=files.ADOBE,
        lossless=True,
        duration=0,
    )
    first, second = read_all(tmp_path / name)
    files.assert_twin(first, 2)
    assert (second == 188).all()


def test_png_frames_in_a_movie_have_their_profile(tmp_path):
    adobe = files.codes(files.twin_light(files.FROM_ADOBE) ** (1 / 2.2), 8)
    (tmp_path / "a.png").write_bytes(files.saved(adobe, "PNG", icc_profile=files.ADOBE))
    files.assert_twin(read_all(remuxed(tmp_path / "a.png", tmp_path / "in.mov"))[0], 2)


def test_numbered_frames(tmp_path, caplog):
    pattern = tmp_path / "f_%03d.pfm"
    for number in (998, 999, 1000):
        (tmp_path / f"f_{number}.pfm").write_bytes(files.as_pfm(files.twin_light()))
    (tmp_path / "f_0997.pfm").touch()
    with (
        video.reading(pattern, Fraction(24)) as clip,
        video.writing(tmp_path / "o.mp4", clip) as out,
    ):
        for frame in clip:
            files.assert_twin(frame.rgb, hdr=True)
            out.write(frame.rgb, frame)
    assert times(tmp_path / "o.mp4") == [Fraction(n, 24) for n in range(3)]
    skipped, hdr = caplog.messages
    assert "skipped 1 of 4 files" in skipped and "'f_0997.pfm'" in skipped and "HDR" in hdr
    (tmp_path / "f_1002.pfm").write_bytes(files.as_pfm(np.ones((2, 2))))
    with pytest.raises(InputError, match=r"f_1001\.pfm is missing"):
        read_all(pattern)
    (tmp_path / "f_1002.pfm").rename(tmp_path / "f_1001.pfm")
    with pytest.raises(InputError, match=r"f_1001\.pfm: is 2x2, but the first is 96x64"):
        read_all(pattern)
    assert "taken as 30 frames a second" in caplog.text
    images.write(tmp_path / "50%d.png", files.TWIN)
    assert not video.is_clip(tmp_path / "50%d.png")


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("s.%04d.png", "s.-002 s.-001 s.0000 s.0001"),  # printf
        ("s%04d.png", "s-0002 s-0001 s0000 s0001"),  # Blender
        ("s-%d.png", "s--10 s--5 s-0 s-5"),
    ],
)
def test_frames_before_zero_come_first(tmp_path, caplog, pattern, names):
    for code, name in enumerate(names.split()):
        images.write(tmp_path / f"{name}.png", np.full((2, 2, 3), code, np.uint8))
    assert read_all(tmp_path / pattern)[:, 0, 0, 0].tolist() == [0, 1, 2, 3]
    assert "skipped" not in caplog.text


def test_a_dash_is_not_taken_for_a_minus_sign(tmp_path):
    for number in (1, 2, 3):
        (tmp_path / f"s-{number}.png").touch()
    with pytest.raises(InputError, match=r"every number is negative.*put it in the pattern"):
        read_all(tmp_path / "s%d.png")
