"""Deinterlacing, since a near-eye display shows whole frames."""

import collections
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av

# FFmpeg's field orders that mean interlaced, and the field that is shown first.
_FIRST_FIELDS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}


def deinterlaced(pictures: Iterable[Any], field_order: int) -> Iterator[tuple[Any, Any]]:
    """Yields each picture beside its progressive form, which is itself if it was progressive.

    The container's `field_order` counts for codecs whose pictures do not state their own.
    """
    # A filter takes one size and format.
    for _, group in itertools.groupby(pictures, lambda p: (p.width, p.height, p.format.name)):
        yield from _deinterlaced(group, _FIRST_FIELDS.get(field_order))


def _deinterlaced(pictures: Iterator[Any], stated: str | None) -> Iterator[tuple[Any, Any]]:
    for picture in pictures:
        if (picture.interlaced_frame or stated) and min(picture.width, picture.height) >= 8:
            yield from _filtered(picture, pictures, None if picture.interlaced_frame else stated)
        else:
            yield picture, picture


def _filtered(first: Any, later: Iterator[Any], parity: str | None) -> Iterator[tuple[Any, Any]]:
    graph, waiting = av.filter.Graph(), collections.deque[Any]()
    graph.link_nodes(
        graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=Fraction(1)
        ),
        graph.add("yadif", f"parity={parity}" if parity else "deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    for picture in itertools.chain([first], later, [None]):
        waiting.append(picture)
        graph.push(picture)
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:  # It looks one picture ahead.
                progressive = graph.pull()
                yield waiting.popleft(), progressive
