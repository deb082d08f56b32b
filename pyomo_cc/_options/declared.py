"""Our options, each declared once. Validation and the reference page come from this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from .parsers import Parser, at_least, choice, flag, is_none, real, seconds, suggestion, whole
from .variant import Variant, parse_variant

PREFIX = "cc_"
RETRIES = 15
LAUNCHES = 25  # in a multistart, unless the user says otherwise


def _option(default: Any, parse: Parser, help: str, only: tuple[str, ...] = ()) -> Any:
    """`only` names the functions that take an option which the solver does not."""
    return field(default=parse(default), metadata={"parse": parse, "help": help, "only": only})


def _executor(value: Any) -> Any:
    if is_none(value):
        return None
    if not callable(getattr(value, "submit", None)):
        raise ValueError("Expected a concurrent.futures.Executor, or none.")
    return value


def _callable(value: Any) -> Any:
    if not (is_none(value) or callable(value)):
        raise ValueError("Expected a function of one argument, or none.")
    return value if callable(value) else None


def _launches(value: Any) -> int | None:
    return None if is_none(value) else at_least(whole, 1)(value)


def _solver(value: Any) -> Any:
    if isinstance(value, str):
        name = value.strip()
        own = name.lower().replace("-", "_")
        return own if own in ("cyipopt", "filter_ir") else name
    if not callable(getattr(value, "solve", None)):
        raise ValueError("Expected cyipopt, filter_ir, or the name or object of a Pyomo solver.")
    return value


@dataclass(frozen=True)
class Options:
    variant: Variant | None = _option(
        "L_Basic_A_3", parse_variant, "The consensus variant; `none` skips consensus."
    )
    constraints: str = _option(
        "nonlinear",
        choice("nonlinear", "all"),
        "`nonlinear` or `all`: the constraints that consensus works on.",
    )
    output: str = _option(
        "best", choice("best", "last"), "`best` or `last`: the consensus iterate to go on from."
    )
    alpha: float = _option(
        1e-3,
        at_least(real, 0),
        "Feasibility distance: only a feasibility vector longer than this counts as a vote.",
    )
    beta: float = _option(
        1e-6, at_least(real, 0), "Movement tolerance: consensus stops at a step no longer than it."
    )
    max_iter: int = _option(100, at_least(whole, 0), "Iterations in one consensus run.")
    patience: int = _option(
        6,
        at_least(whole, 0),
        "Consensus stops when this many iterations have not halved the violation. `0` switches "
        "the rule off, as in the papers.",
    )
    time_limit: float | None = _option(
        None,
        seconds,
        "Seconds for one consensus run; for the three functions, for the whole call."
        " `check_feasibility` has 60 unless told.",
    )
    backtrack: bool = _option(False, flag, "Lengthen consensus steps to reach the interior.")
    retries: int = _option(
        RETRIES,
        at_least(whole, 0),
        "Further launches after a failed or doubtful one; `0` means one launch. For "
        "`initialize(interior=True)`, random restarts.",
    )
    verify: bool = _option(
        True, flag, "Check a converged launch, and launch again if the check raises a doubt."
    )
    multistart: str = _option(
        "none",
        choice("none", "plain", "consensus", "cluster"),
        "`none`, `plain`, `consensus` or `cluster`: how to look for better local optima.",
    )
    samples: int = _option(50, at_least(whole, 1), "Points in the multistart sample.")
    max_launches: int | None = _option(
        None,
        _launches,
        f"Most launches in a multistart, not counting retries. `none` means {LAUNCHES}, or for "
        "`cluster` under a time limit as many as pay.",
    )
    window: int = _option(
        3, at_least(whole, 1), "Bins on each side that a peak of the distance histogram must beat."
    )
    workers: int = _option(
        1, at_least(whole, 1), "Local processes for retries and multistart launches."
    )
    executor: Any = _option(None, _executor, "A `concurrent.futures.Executor` to run those on.")
    callback: Any = _option(
        None,
        _callable,
        "A function that is called with each iteration's row. Returning `False` ends the solve.",
    )
    seed: int = _option(0, at_least(whole, 0), "The same seed gives the same run.")
    local_solver: Any = _option(
        "cyipopt", _solver, "`cyipopt`, `filter_ir`, or the name or object of a Pyomo NLP solver."
    )
    feasibility_phase: bool = _option(
        True, flag, "Whether `filter_ir` restores feasibility before each optimality step."
    )
    weighting: str = _option(
        "w3",
        choice("w1", "w2", "w3", "w4"),
        "`w1` to `w4`: the weighting function, as Schnabel numbers them.",
        only=("check_feasibility",),
    )
    tolerance: float = _option(
        1e-6,
        at_least(real, 0),
        "The violation that counts as feasible.",
        only=("find_regions", "check_feasibility"),
    )
    interior: bool = _option(
        False,
        flag,
        "Go on to a point strictly inside the inequalities and bounds.",
        only=("initialize", "check_feasibility"),
    )

    @property
    def launches(self) -> int:
        return self.max_launches or LAUNCHES

    @property
    def is_plain(self) -> bool:
        """Whether a solve is to be just the local solver's own run."""
        return self.variant is None and not self.retries


def parse_options(given: Mapping[str, Any], function: str | None = None) -> Options:
    """Options from the solver's `cc_` names, or from the keywords of one of the functions."""
    prefix = "" if function else PREFIX
    known = {
        option.name: option.metadata["parse"]
        for option in fields(Options)
        if not option.metadata["only"] or function in option.metadata["only"]
    }
    values = {}
    for typed, value in given.items():
        name = typed.lower().removeprefix(PREFIX)
        if name not in known:
            nearest = suggestion(prefix + name, [prefix + each for each in known])
            raise ValueError(f"Unknown option '{typed}'.{nearest}")
        try:
            values[name] = known[name](value)
        except ValueError as error:
            raise ValueError(f"Option {typed} cannot be {value!r}. {error}") from None
    return Options(**values)


def is_given(name: str, given: Mapping[str, Any]) -> bool:
    return any(typed.lower().removeprefix(PREFIX) == name for typed in given)
