"""Work in other threads, so that the main one is always free to hear Ctrl-C."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")
# Enough to hide a bucket's latency.
FOR_FILES = 8


@contextlib.contextmanager
def abandonable(count: int) -> Iterator[ThreadPoolExecutor]:
    """Yields a pool that does not wait for its threads: XLA cannot be stopped in mid-program."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def each_file(function: Callable[[str], _T | None], names: Iterable[str]) -> dict[str, _T]:
    """Returns the result for each name, in order, leaving out those that are None."""
    names = list(names)
    with abandonable(FOR_FILES) as pool:
        results = zip(names, pool.map(function, names), strict=True)
        return {name: result for name, result in results if result is not None}
