"""Have Python and the C library give freed memory back to the system, since the agent runs for years."""

import ctypes
import gc

# The numbers of the options of mallopt(3).
M_MMAP_THRESHOLD = -3
M_ARENA_MAX = -8
LARGE_BLOCK_BYTES = 64 * 1024

_libc = ctypes.CDLL(None)


def return_freed_memory() -> None:
    """Map each large block by itself, and let all threads share one heap. Call it after the imports.

    By default, once glibc has freed a large block, it takes the next ones from a heap of the thread's own. One small
    block behind them then keeps that heap at its greatest size for good.
    """
    gc.freeze()  # so that a collection need not look at the modules
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES)
        mallopt(M_ARENA_MAX, 1)


def trim_heap() -> None:
    """Give back the free pages in the middle of the heap too, and the spare objects that Python keeps for reuse."""
    gc.collect()
    if malloc_trim := getattr(_libc, "malloc_trim", None):
        malloc_trim(0)
