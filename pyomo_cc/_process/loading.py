"""Load the numerical libraries, which takes most of a short script's time, without waste."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec, resolve_name
from typing import Any


@contextmanager
def paused_collector() -> Iterator[None]:
    """Many small objects would make the collector scan all the others again and again."""
    if not gc.isenabled():  # by the user, or by another thread that will start it again
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()


def load(name: str) -> Any:
    """Import a module that imports SciPy. A name that starts with a dot is in this package."""
    if (name := resolve_name(name, __name__.partition(".")[0])) in sys.modules:
        return import_module(name)
    with paused_collector():
        _load_bare_scipy()
        return import_module(name)


def _load_bare_scipy() -> None:
    """After an ordinary import, Pyomo adds `scipy.stats`, which takes longer than all that we use.

    This way Pyomo adds it when it first uses SciPy itself, and SciPy does when anyone else asks.
    """
    if "scipy" in sys.modules or threading.active_count() > 1:  # it takes no import lock
        return
    usual, plain = find_spec("scipy"), PathFinder.find_spec("scipy")
    if usual and plain and plain.loader and plain.origin == usual.origin:
        sys.modules["scipy"] = module = module_from_spec(plain)
        try:
            plain.loader.exec_module(module)
        except BaseException:
            del sys.modules["scipy"]
            raise
