"""Have Python, numpy and the C library give freed memory back to the system, since the agent runs for years."""

import ctypes
import gc

import numpy as np

from sunahead.base.times import DAY

# The numbers of the options of mallopt(3).
M_MMAP_THRESHOLD = -3
M_ARENA_MAX = -8
LARGE_BLOCK_BYTES = 64 * 1024
MIN_HEAVY_STEP_SECONDS = 0.01  # of processor time
# numpy keeps this many freed blocks of each size below this, for its next arrays.
NUMPY_SPARE_BLOCKS = 7
NUMPY_SMALL_BYTES = 1024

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


class HeapTrimmer:
    """Gives back the free pages in the middle of the heap, and the spare objects that are kept for reuse."""

    def __init__(self, monotonic: float) -> None:
        self._numpy_emptied_at = monotonic

    def after_step(self, step_cpu_seconds: float, monotonic: float) -> None:
        if step_cpu_seconds < MIN_HEAVY_STEP_SECONDS:
            return
        if monotonic - self._numpy_emptied_at >= DAY:
            self._numpy_emptied_at = monotonic
            _free_spare_arrays()
        gc.collect()
        if malloc_trim := getattr(_libc, "malloc_trim", None):
            malloc_trim(0)


def _free_spare_arrays() -> None:
    """Empty numpy's store of small blocks, which fills with new sizes as the days change in length.

    numpy has no call for that. So each block is taken out as an array, and grown too large to be put back.
    """
    for size in range(1, NUMPY_SMALL_BYTES):
        arrays = [np.empty(size, np.uint8) for _ in range(NUMPY_SPARE_BLOCKS)]
        for array in arrays:
            array.resize(NUMPY_SMALL_BYTES, refcheck=False)
