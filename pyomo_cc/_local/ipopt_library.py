"""Load an Ipopt, and ask it what it offers."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from math import inf
from typing import Any, Literal

from pyomo.common.errors import ApplicationError

from .._process.loading import load
from .._process.signals import held
from .cyipopt_core import load_cyipopt
from .ipopt_files import encoded, log_file

QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}

_NUMERIC = re.compile(r"^(\w+) +(\S+) (<=?) +\( *(\S+)\) (<=?) +(\S+)", re.MULTILINE)
_TEXTUAL = re.compile(r'^(\w+) *\("[^\n]*\n((?: [^\n]*\n)*)', re.MULTILINE)
_CHOICE = re.compile(r"^    - (\S+)", re.MULTILINE)
_REASON = re.compile(r"Exception message: (.*?)(?:\n\n|\nEXIT|\Z)", re.DOTALL)
_FIRST_REFUSAL = -10  # this status and those below mean that no solve took place


@cache
def library() -> Any:
    """cyipopt if it loads, or else our likeness of it on CasADi's Ipopt."""
    errors = []
    for attempt in (load_cyipopt, partial(load, "._local.ipopt_c")):
        try:
            return attempt()
        except (ImportError, OSError) as error:
            errors.append(error)
    raise ApplicationError(
        f"cc_ipopt needs the Ipopt of cyipopt or of casadi, and neither loads ({errors[0]}; "
        f"{errors[1]}). Run 'pip install --upgrade casadi' or 'conda install -c conda-forge "
        "cyipopt', or pass an Ipopt of your own as SolverFactory('cc_ipopt', executable=...)."
    ) from errors[0]


def backend() -> Literal["cyipopt", "casadi"]:
    """The package that the Ipopt in use comes from."""
    return "casadi" if library().__name__.endswith(".ipopt_c") else "cyipopt"


def description() -> str:
    """Such as "Ipopt 3.14.11 from cyipopt"."""
    return f"Ipopt {'.'.join(map(str, version()))} from {backend()}"


def set_options(nlp: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        nlp.add_option(name, encoded(value) if isinstance(value, str) else value)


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
    for name, text in _TEXTUAL.findall(manual):
        choices = tuple(_CHOICE.findall(text))
        if "Possible values: yes, no" in text:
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

    def constraints(self, x: Any) -> Any:
        return x[:0]

    jacobian = constraints

    def jacobianstructure(self) -> Any:
        return (), ()

    def intermediate(self, *measures: float) -> bool:
        return True


def _trivial_solve(settings: Mapping[str, Any]) -> tuple[int, str]:
    return held(_solve_parabola, settings)


def _solve_parabola(settings: Mapping[str, Any]) -> tuple[int, str]:
    with muted(), log_file() as log:
        with closing(library().Problem(1, 0, _Parabola(), [-inf], [inf], [], [])) as nlp:
            set_options(nlp, {**settings, **QUIET, "output_file": log.path, "file_print_level": 5})
            status = nlp.solve([1.0])[1]["status"]
        return status, log.news()
