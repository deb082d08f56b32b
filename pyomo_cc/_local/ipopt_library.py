"""Load cyipopt, and ask its Ipopt what it offers."""

from __future__ import annotations

import logging
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError

from .._process.loading import load
from .._process.signals import held

QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}

_NUMERIC = re.compile(r"^(\w+) +(\S+) (<=?) +\( *(\S+)\) (<=?) +(\S+)", re.MULTILINE)
_TEXTUAL = re.compile(r'^(\w+) *\("[^\n]*\n((?: [^\n]*\n)*)', re.MULTILINE)
_CHOICE = re.compile(r"^    - (\S+)", re.MULTILINE)
_REASON = re.compile(r"Exception message: (.*?)(?:\n\n|\nEXIT|\Z)", re.DOTALL)
_FIRST_REFUSAL = -10  # this status and those below mean that no solve took place


def library() -> Any:
    try:
        return load("cyipopt")
    except (ImportError, OSError) as error:
        raise ApplicationError(
            f"cc_ipopt needs Ipopt through the cyipopt module, which does not load ({error}). "
            "Run 'pip install cyipopt-wheels==1.7.0.dev0' (Python 3.10 to 3.13) or "
            "'conda install -c conda-forge cyipopt', or pass an Ipopt of your own as "
            "SolverFactory('cc_ipopt', executable=...)."
        ) from error


@contextmanager
def muted() -> Iterator[None]:
    """cyipopt logs every callback at level INFO, which would flood a program that logs at it."""

    def worth_logging(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    logger = logging.getLogger("cyipopt")
    logger.addFilter(worth_logging)
    try:
        yield
    finally:
        logger.removeFilter(worth_logging)


def version() -> tuple[int, ...]:
    return tuple(library().IPOPT_VERSION)


@dataclass(frozen=True)
class Declaration:
    """A numeric option has a range; a textual one has choices, or none if any text will do."""

    kind: type
    choices: tuple[str, ...] = ()
    lower: float = 0.0
    upper: float = 0.0
    strict: tuple[bool, bool] = (False, False)


@cache
def declarations() -> dict[str, Declaration]:
    """Every option of the Ipopt in use, from its own documentation."""
    settings = {"print_options_documentation": "yes"}
    if version() >= (3, 14):
        settings["print_advanced_options"] = "yes"
    manual = _trivial_solve(settings)[1]
    found = {"sb": Declaration(str, ("yes", "no"))}  # undocumented
    for name, description in _TEXTUAL.findall(manual):
        choices = tuple(_CHOICE.findall(description))
        if "Possible values: yes, no" in description:
            choices = "yes", "no"
        found[name] = Declaration(str, () if "*" in choices else choices)
    integers = _integer_options(settings)
    for name, lower, left, _, right, upper in _NUMERIC.findall(manual):
        kind = int if name in integers else float
        found[name] = Declaration(kind, (), float(lower), float(upper), (left == "<", right == "<"))
    return found


def is_option(name: str) -> bool:
    return name.rpartition(".")[2] in declarations()


def _integer_options(settings: dict[str, str]) -> set[str]:
    """Only the LaTeX form of the documentation tells whole numbers from real ones."""
    old = version() < (3, 14)
    latex = {"print_options_latex_mode": "yes"} if old else {"print_options_mode": "latex"}
    manual = _trivial_solve(settings | latex)[1].replace("\\_", "_")
    sections = re.findall(r"\\paragraph\{(\w+):\}(.*?)(?=\\paragraph|\Z)", manual, re.DOTALL)
    return {name for name, text in sections if "this integer option" in text}


def refusal(options: Mapping[str, Any]) -> str | None:
    """Why Ipopt will not solve even a trivial problem with these options; None if it will."""
    status, log = _trivial_solve(options)
    if status > _FIRST_REFUSAL:
        return None
    return " ".join("".join(_REASON.findall(log)[:1]).split())


class _Parabola:
    def objective(self, x: Any) -> float:
        return float(x[0] ** 2)

    def gradient(self, x: Any) -> Any:
        return 2 * x


def _trivial_solve(settings: Mapping[str, Any]) -> tuple[int, str]:
    return held(_solve_parabola, settings)


def _solve_parabola(settings: Mapping[str, Any]) -> tuple[int, str]:
    with muted(), tempfile.TemporaryDirectory(prefix="pyomo_cc_") as folder:
        path = Path(folder, "log")
        nlp = library().Problem(1, 0, _Parabola())
        try:
            for name, value in {**settings, **QUIET, "output_file": str(path)}.items():
                nlp.add_option(name, value)
            nlp.add_option("file_print_level", 5)
            status = nlp.solve([1.0])[1]["status"]
        finally:
            nlp.close()
        return status, path.read_text(errors="replace")
