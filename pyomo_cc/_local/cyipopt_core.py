"""Load cyipopt's extension alone. Its package imports `scipy.optimize`, which we seldom need."""

from __future__ import annotations

import sys
import threading
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

from .._process.loading import load

_USED = "Problem", "IPOPT_VERSION", "CyIpoptEvaluationError"


def load_cyipopt() -> Any:
    """A module with the names that we use. The package finishes loading when anyone asks it."""
    is_alone = threading.active_count() == 1  # no import lock is taken
    if is_alone and "cyipopt" not in sys.modules and (spec := find_spec("cyipopt")):
        sys.modules["cyipopt"] = package = _finished_on_demand(module_from_spec(spec))
        try:
            core = import_module("ipopt_wrapper")
            if all(hasattr(core, name) for name in _USED):
                return core
        except ImportError:  # another layout, or the package has to find its libraries first
            pass
        if sys.modules.get("cyipopt") is package:
            for name in [each for each in sys.modules if each.partition(".")[0] == "cyipopt"]:
                del sys.modules[name]
    return load("cyipopt")


def _finished_on_demand(package: Any) -> ModuleType:
    lock = threading.RLock()
    is_begun = False

    def finish() -> None:
        nonlocal is_begun
        with lock:
            if not is_begun:
                is_begun = True
                try:
                    package.__spec__.loader.exec_module(package)
                except BaseException:
                    is_begun = False
                    raise

    def attribute(name: str) -> Any:
        finish()
        if name not in vars(package):
            raise AttributeError(f"module 'cyipopt' has no attribute '{name}'")
        return vars(package)[name]

    def names() -> list[str]:
        finish()
        return list(vars(package))

    package.__getattr__, package.__dir__ = attribute, names
    return package
