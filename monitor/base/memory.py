"""Tunes the garbage collector and the allocator: for little memory at a small site, and for speed in a fleet."""

import ctypes
import gc
import os

_SMALL_SITE = 100
# From glibc's malloc.h.
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def tune(stations: int) -> None:
    """Call it once everything is loaded. The objects that exist by then are left out of later searches for cycles."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(min(1000 + 20 * stations, 20_000))  # A larger batch keeps more objects alive at once.
    if stations <= _SMALL_SITE:
        # A batch's arrays then go back to the system, and leave no holes in the heap.
        _set_allocator(_M_MMAP_THRESHOLD, 65536)
        _set_allocator(_M_TOP_PAD, 0)


def share_one_heap() -> None:
    """Make all threads use one heap. glibc gives each its own, which stays as large as its largest request."""
    _set_allocator(_M_ARENA_MAX, 1)


def _set_allocator(option: int, value: int) -> None:
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):  # Not every C library has it.
        mallopt(option, value)


def temporary_folder() -> str | None:
    """Where large temporary files go, or None for the usual place. On a Pi, /tmp may be in memory."""
    return "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else None
