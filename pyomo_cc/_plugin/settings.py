"""Gather one call's options from wherever the `ipopt` executable would take them."""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .._local.ipopt_options import typed_options
from .._options import PREFIX, Options, parse_options
from .._parsers import real, seconds, text

_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
_EXECUTABLE_ONLY = "wantsol", "halt_on_ampl_error"
_DEFAULT_FILE = "ipopt.opt"
_DEFAULT_TOLERANCE = 1e-4  # Ipopt's constr_viol_tol


@dataclass(frozen=True)
class Settings:
    ours: Options
    local: dict[str, Any]  # for the local solver, with Ipopt's types if that runs in process
    in_process: bool
    wall_time: float | None
    cpu_time: float | None

    @property
    def tolerance(self) -> float:
        return real(self.local.get("constr_viol_tol", _DEFAULT_TOLERANCE))

    @property
    def warm_start(self) -> bool:
        return text(self.local.get("warm_start_init_point")).lower() in ("yes", "true")


def read_settings(given: Mapping[str, Any], timelimit: Any, own_executable: bool) -> Settings:
    named = {str(name).strip(): value for name, value in given.items() if name != "solver"}
    ours = parse_options({name: value for name, value in named.items() if _is_ours(name)})
    local = {name: value for name, value in named.items() if not _is_ours(name)}
    in_process = ours.local_solver == "filter_ir" or (
        ours.local_solver == "cyipopt" and not own_executable
    )
    if in_process:
        local = _with_environment_and_file(local)
    limits = {name: local.pop(name, None) for name in ("max_wall_time", "max_cpu_time")}
    if in_process:
        local = typed_options(local, [*limits, *(PREFIX + each.name for each in fields(Options))])
    wall, cpu = (_seconds(name, value) for name, value in limits.items())
    walls = [limit for limit in (wall, _seconds("timelimit", timelimit or None)) if limit]
    return Settings(ours, local, in_process, min(walls, default=None), cpu)


def _is_ours(name: str) -> bool:
    return name.lower().startswith(PREFIX)


def _seconds(name: str, value: Any) -> float | None:
    try:
        return seconds(value)
    except ValueError as error:
        raise ValueError(f"Option {name} cannot be {value!r}. {error}") from None


def _with_environment_and_file(given: dict[str, Any]) -> dict[str, Any]:
    """The option file beats explicit options, and those beat the environment variable."""
    words = shlex.split(os.environ.get("ipopt_options", "").replace("=", " "))  # noqa: SIM112
    options = _canonical(_paired(words, "the ipopt_options variable")) | _canonical(given)
    for_file = {name[3:]: options.pop(name) for name in list(options) if name.startswith("of_")}
    name = options.pop("option_file_name", None)
    if for_file and name is not None:
        raise ValueError("Give either option_file_name or options that start with OF_, not both.")
    # Options that start with OF_ take the place of the file.
    options |= for_file or _canonical(_read_file(_DEFAULT_FILE if name is None else text(name)))
    return {name: value for name, value in options.items() if name not in _EXECUTABLE_ONLY}


def _canonical(options: Mapping[str, Any]) -> dict[str, Any]:
    return {_ALIASES.get(name.lower(), name.lower()): value for name, value in options.items()}


def _read_file(name: str) -> dict[str, str]:
    if not Path(name).is_file():
        if name in ("", _DEFAULT_FILE):
            return {}
        raise ValueError(f"Option option_file_name names '{name}', which is not a file.")
    data = Path(name).read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    words = shlex.shlex(data.decode(encoding, errors="replace"), posix=True)
    words.whitespace_split, words.escape, words.quotes = True, "", '"'
    return _paired(list(words), name)


def _paired(words: list[str], source: str) -> dict[str, str]:
    if len(words) % 2:
        raise ValueError(f"An option in {source} has no value. Write each as 'name value'.")
    return dict(zip(words[::2], words[1::2], strict=True))
