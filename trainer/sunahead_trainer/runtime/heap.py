"""Give freed memory back to the system."""

import ctypes


def trim_heap() -> None:
    """glibc keeps freed small blocks for later ones, and large arrays can never use them."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
