"""Trades memory against speed: a Pi's few stations need the first, and a fleet the second."""

import ctypes
import gc

_SMALL_SITE = 100
_M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -2, -3, -8  # From glibc's malloc.h.


def tune(stations: int) -> None:
    """Call it once all is loaded. What is there by then stays, so it need not be searched for cycles again."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(min(1000 + 20 * stations, 20_000))  # A larger batch makes more that is no garbage.
    if stations <= _SMALL_SITE:
        # A batch's arrays then go back to the system, and leave no holes in the heap.
        _set_allocator(_M_MMAP_THRESHOLD, 65536)
        _set_allocator(_M_TOP_PAD, 0)


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, and each would stay as large as its largest request."""
    _set_allocator(_M_ARENA_MAX, 1)


def _set_allocator(option: int, value: int) -> None:
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):  # Not every C library has it.
        mallopt(option, value)
