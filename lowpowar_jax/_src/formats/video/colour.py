"""From a decoded picture to sRGB, by the tags of its container and its stream."""

import functools

import av
from av.video.reformatter import Interpolation, VideoReformatter

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces, stored
from lowpowar_jax._src.formats.decoders import png
from lowpowar_jax._src.formats.video.clip import FULL_RANGE, LIMITED_RANGE, SRGB_TAGS, ColorTags

# FFmpeg's default path rounds down, which darkens every frame by about one code value.
ACCURATE = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
UNSPECIFIED, BT709 = 2, 1
MATRICES = (BT709, UNSPECIFIED, 4, 5, 6, 7, 9)

_REFUSED_MATRICES = {
    **{8: "YCgCo", 10: "BT.2020 constant-luminance", 11: "YDzDx", 14: "ICtCp", 15: "IPT"},
    **dict.fromkeys((12, 13), "chromaticity-derived"),
    **dict.fromkeys((16, 17), "YCgCo-R"),
}
# The values by which each tag says nothing.
_SILENT = ((0, 2, 3), (0,), (0, 2, 3), (0, 2, 3))
# Those of standard definition are near sRGB's, and often only a habit. They stay, with their tag.
_KEPT_PRIMARIES = (0, 1, 2, 3, 5, 6, 7)


def tags_of(source: av.VideoFrame | av.VideoCodecContext) -> ColorTags:
    return ColorTags(
        source.colorspace, source.color_range, source.color_primaries, source.color_trc
    )


def label(target: av.VideoFrame | av.VideoCodecContext, tags: ColorTags) -> None:
    target.colorspace, target.color_range, target.color_primaries, target.color_trc = tags


def assumed_matrix(width: int, height: int) -> int:
    """Players take untagged video for BT.709 if it is HD. Unspecified is decoded as BT.601."""
    return BT709 if width >= 1280 or height > 576 else UNSPECIFIED


class Converter:
    """Gives the pictures of one stream as `Stored` samples.

    Attributes:
      copy_tags: the tags that a copy of the converted frames should carry.
    """

    def __init__(
        self,
        stated: ColorTags,
        first: av.VideoFrame,
        icc: bytes | None,
        chunks: dict[bytes, bytes] | None,
    ):
        """`stated` is from the file's header, and `chunks` are those of PNG frames."""
        self._reformatter, self._size = VideoReformatter(), (first.width, first.height)
        self._stated, self._first, self._icc, self._chunks = stated, tags_of(first), icc, chunks
        tags = self._tags(first)
        space = _space(tags)
        if chunks or space.is_hdr or icc:
            tags = SRGB_TAGS
        if space.curve != "sRGB":
            tags = tags._replace(transfer=SRGB_TAGS.transfer)
        if space.chromaticities != spaces.BT709:
            tags = tags._replace(primaries=BT709)
        self.copy_tags = (
            tags if _is_yuv(first) else tags._replace(matrix=BT709, range=LIMITED_RANGE)
        )

    def __call__(self, picture: av.VideoFrame, size: tuple[int, int]) -> stored.Stored:
        tags, layout = self._tags(picture), picture.format
        space = _space(tags)
        if _is_yuv(picture):
            if tags.matrix not in MATRICES:
                name = _REFUSED_MATRICES.get(tags.matrix, tags.matrix)
                raise InputError(f"uses the {name} colour matrix; export it as BT.709")
            label(picture, tags)
        has_alpha = layout.has_palette or any(part.is_alpha for part in layout.components)
        # Eight bits of any other curve would show as bands in sRGB.
        is_deep = space.curve != "sRGB" and layout.components[0].bits > 8
        # Planar, because FFmpeg gives wrong colours from 4:2:0 to packed 16-bit RGB.
        target = (("rgb24", "rgba"), ("gbrp16le", "gbrap16le"))[is_deep][has_alpha]
        samples = self._reformatter.reformat(
            picture, *size, format=target, interpolation=ACCURATE
        ).to_ndarray()
        if is_deep and _is_yuv(picture) and tags.range != FULL_RANGE:
            samples[..., :3] = stored.to_full_range(samples[..., :3], 255 * 256)  # FFmpeg's white.
        if self._chunks:
            return png.with_declarations(samples, self._chunks)
        return stored.Stored(samples, icc=None if space.is_hdr else self._icc, space=space)

    def _tags(self, picture: av.VideoFrame) -> ColorTags:
        """The header counts over the first frame's tags. A stream that changes them is followed."""
        tags = ColorTags._make(
            stated if stated not in silent and (own == first or own in silent) else own
            for stated, first, own, silent in zip(
                self._stated, self._first, tags_of(picture), _SILENT, strict=True
            )
        )
        is_untagged = tags.matrix in _SILENT[0]
        return tags._replace(matrix=assumed_matrix(*self._size)) if is_untagged else tags


@functools.cache
def _space(tags: ColorTags) -> spaces.Space:
    space = spaces.from_codes(tags.primaries, tags.transfer)
    if space.is_hdr and tags.primaries in _SILENT[2]:  # BT.2100 knows only BT.2020's.
        return space._replace(chromaticities=spaces.PRIMARIES[spaces.BT2020])
    is_kept = tags.primaries in _KEPT_PRIMARIES
    return space._replace(chromaticities=spaces.BT709) if is_kept else space


def _is_yuv(picture: av.VideoFrame) -> bool:
    return not (picture.format.is_rgb or picture.format.has_palette)
