"""The broker connection, and what is said over it."""

import importlib
import sys
import urllib
from types import ModuleType


def _import_paho_without_http() -> None:
    """paho imports urllib.request, 3 MiB of HTTP and mail code, only to look up a proxy when PySocks is installed.

    It is given a stand-in that loads the real module if it is ever used.
    """
    name = "urllib.request"
    if name not in sys.modules:
        stand_in = ModuleType(name)
        sys.modules[name] = stand_in
        try:
            importlib.import_module("paho.mqtt.client")
        finally:
            del sys.modules[name]
        vars(stand_in)["__getattr__"] = lambda attribute: getattr(importlib.import_module(name), attribute)
        vars(urllib)["request"] = stand_in


_import_paho_without_http()
