"""Keeping OpenSSL, a tenth of the agent's memory, out of an agent that does not use TLS."""

import importlib
import sys
from types import ModuleType

# paho names these whenever a read would block. Without TLS nothing raises them.
_WOULD_BLOCK = ("SSLWantReadError", "SSLWantWriteError")


class _NeverRaisedError(Exception):
    pass


def import_without_openssl() -> None:
    """hashlib falls back to Python's own SHA-256. paho gets a stand-in for ssl, which loads it if it is ever used."""
    if "ssl" in sys.modules or "hashlib" in sys.modules:
        return

    def attribute(name: str) -> object:
        if name in _WOULD_BLOCK and "ssl" not in sys.modules:
            return _NeverRaisedError
        return getattr(importlib.import_module("ssl"), name)

    stand_in = ModuleType("ssl")
    sys.modules.update(_hashlib=None, ssl=stand_in)  # type: ignore[call-overload]
    try:
        importlib.import_module("sunahead.mqtt")
    finally:
        del sys.modules["_hashlib"], sys.modules["ssl"]
    vars(stand_in)["__getattr__"] = attribute
