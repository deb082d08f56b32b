"""Check Ipopt's options, and give them the exact types that cyipopt needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from pyomo.common.errors import ApplicationError

from .._options.parsers import flag, real, suggestion, text, whole
from .ipopt_library import Declaration, declarations, is_option, refusal

_LARGEST_INT = 2**31 - 1

_HSL = "ma27", "ma57", "ma77", "ma86", "ma97"
# Choices whose code an Ipopt may lack.
_OPTIONAL = {
    "linear_solver": (*_HSL, "pardiso", "pardisomkl", "spral", "wsmp"),
    "linear_system_scaling": ("mc19",),
    "nlp_scaling_method": ("equilibration-based",),
}
# Trying these without HSL ends the process, so try a routine that HSL's library has with them.
_STAND_INS = {
    ("linear_solver", "ma97"): ("linear_solver", "ma86"),
    ("nlp_scaling_method", "equilibration-based"): ("linear_system_scaling", "mc19"),
}


class MissingRoutine(ApplicationError, ValueError):
    """Programs that probe for a linear solver catch the first base class."""


def without_missing_hsl(given: Mapping[str, Any], may_go: Callable[[str], bool]) -> dict[str, Any]:
    """Leave out each choice of HSL that does not load and may go, unless a library is named."""
    options = dict(given)
    for name, choices in (("linear_solver", _HSL), ("linear_system_scaling", ("mc19",))):
        word = text(given.get(name)).lower()
        is_missing = word in choices and "hsllib" not in given and not loads(name, word, given)
        if is_missing and may_go(f"{name}={word}"):
            # An Ipopt that was built without a routine does not know its settings either.
            unknown = [key for key in options if key.startswith(_HSL) and not is_option(key)]
            for key in (name, *unknown):
                del options[key]
    return options


def typed_options(given: Mapping[str, Any], ours: Iterable[str] = ()) -> dict[str, Any]:
    """`ours` are further names to suggest for a misspelt one."""
    if not given:
        return {}
    known = declarations()
    spellings = {name.lower(): name for name in known}
    options = {}
    for typed, value in given.items():
        # Ipopt reads `resto.tol` as `tol` for its restoration phase.
        scope, dot, word = typed.rpartition(".")
        name = spellings.get(word.lower())
        if name is None:
            raise ValueError(f"Unknown option '{typed}'.{suggestion(word, [*known, *ours])}")
        _check_loads(name, value, given)
        try:
            options[scope + dot + name] = _typed(value, known[name])
        except ValueError as error:
            raise ValueError(f"Option {typed} cannot be {value!r}. {error}") from None
    return options


def _typed(value: Any, declared: Declaration) -> Any:
    if declared.kind is str:
        return _chosen(value, declared.choices) if declared.choices else text(value)
    number = min(whole(value), _LARGEST_INT) if declared.kind is int else real(value)
    for bound, strict, sign, words in (
        (declared.lower, declared.strict[0], 1, ("at least", "more than")),
        (declared.upper, declared.strict[1], -1, ("at most", "less than")),
    ):
        if abs(bound) < float("inf") and (
            sign * (number - bound) < 0 or (strict and number == bound)
        ):
            raise ValueError(f"Expected {words[strict]} {bound:g}.")
    return number


def _chosen(value: Any, choices: tuple[str, ...]) -> str:
    if set(choices) == {"yes", "no"}:
        return "yes" if flag(value) else "no"
    word = text(value).lower()
    for choice in choices:
        if choice.lower() == word:
            return choice
    raise ValueError(f"Expected one of {', '.join(choices)}.{suggestion(word, choices)}")


def loads(name: str, value: Any, given: Mapping[str, Any]) -> bool:
    """Whether Ipopt has the code for this choice, with any `hsllib` or `pardisolib` given."""
    choice = name, text(value).lower()
    name, word = _STAND_INS.get(choice, choice)
    libraries = {key: text(given[key]) for key in ("hsllib", "pardisolib") if key in given}
    settings = {key: path for key, path in libraries.items() if key in declarations()}
    if word not in declarations()[name].choices:
        return False
    return refusal({name: word, **settings}) is None if settings else _loads_unaided(name, word)


@cache
def _loads_unaided(name: str, word: str) -> bool:
    return refusal({name: word}) is None


def _check_loads(name: str, value: Any, given: Mapping[str, Any]) -> None:
    word = text(value).lower()
    if word in _OPTIONAL.get(name, ()) and not loads(name, word, given):
        raise MissingRoutine(
            f"This Ipopt cannot load {name}={word}. Leave the option out"
            f"{' to use MUMPS' if name == 'linear_solver' else ''}, or give the path of your HSL "
            "library as the option hsllib (pardisolib for Pardiso), or use an Ipopt that has it: "
            "SolverFactory('cc_ipopt', executable=...)."
        )
