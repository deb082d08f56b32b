"""Check Ipopt's options, and give them the exact types that cyipopt needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from pyomo.common.errors import ApplicationError

from .._options.parsers import flag, real, suggestion, text, whole
from .ipopt_files import can_be_named
from .ipopt_library import Declaration, declarations, description, is_option, refusal, version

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
# From Ipopt's change log.
_ADDED_IN = {
    "file_append": (3, 14, 13),
    "grad_f_constant": (3, 14, 10),
    **dict.fromkeys(("ma27_print_level", "ma57_print_level", "mumps_print_level"), (3, 14, 8)),
    **dict.fromkeys(
        ("hsllib", "pardisolib", "timing_statistics", "print_advanced_options"), (3, 14, 0)
    ),
}
_LIBRARIES = "hsllib", "pardisolib"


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


def typed_options(
    given: Mapping[str, Any],
    ours: Iterable[str] = (),
    located: Callable[[str], AbstractContextManager[Any]] = nullcontext,
) -> dict[str, Any]:
    """`ours` are further names to suggest. `located` adds an option's source to its error."""
    if not given:
        return {}
    known = declarations()
    spellings = {name.lower(): name for name in known}
    options = {}
    for typed, value in given.items():
        # Ipopt reads `resto.tol` as `tol` for its restoration phase.
        scope, dot, word = typed.rpartition(".")
        with located(typed):
            if (name := spellings.get(word.lower())) is None:
                unknown = f"Unknown option '{typed}'.{suggestion(word, [*known, *ours])}"
                raise ValueError(_why_missing(word.lower()) or unknown)
            _check_loads(name, value, given)
            try:
                options[scope + dot + name] = _typed(value, known[name])
            except ValueError as error:
                raise ValueError(f"Option {typed} cannot be {value!r}. {error}") from None
    return options


def _why_missing(name: str) -> str | None:
    """For an option that another Ipopt has."""
    solver = name.partition("_")[0]
    if version() < _ADDED_IN.get(name, ()):
        needs = f"Ipopt {'.'.join(map(str, _ADDED_IN[name]))} or later"
    elif solver in _OPTIONAL["linear_solver"] and not any(
        each.startswith(f"{solver}_") for each in declarations()
    ):
        needs = f"an Ipopt that was built with {solver}"
    else:
        return None
    return (
        f"Option {name} needs {needs}, and this is {description()}. Leave it out, or use such an "
        "Ipopt: SolverFactory('cc_ipopt', executable=...)."
    )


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
    libraries = {key: text(given[key]) for key in _LIBRARIES if key in given}
    _check_nameable(libraries)
    settings = {key: path for key, path in libraries.items() if key in declarations()}
    if word not in declarations()[name].choices:
        return False
    return refusal({name: word, **settings}) is None if settings else _loads_unaided(name, word)


@cache
def _loads_unaided(name: str, word: str) -> bool:
    return refusal({name: word}) is None


def _check_nameable(libraries: Mapping[str, Any]) -> None:
    for name, path in libraries.items():
        if not can_be_named(text(path)):
            raise ValueError(
                f"Ipopt cannot open {name}={text(path)}, a name that the system's code page "
                "cannot spell. Move the library to a path with only ASCII characters."
            )


def _check_loads(name: str, value: Any, given: Mapping[str, Any]) -> None:
    if name in _LIBRARIES:
        _check_nameable({name: value})
    word = text(value).lower()
    if word in _OPTIONAL.get(name, ()) and not loads(name, word, given):
        raise MissingRoutine(
            f"This Ipopt cannot load {name}={word}. Leave the option out"
            f"{' to use MUMPS' if name == 'linear_solver' else ''}, or give the path of your HSL "
            "library as the option hsllib (pardisolib for Pardiso), or use an Ipopt that has it: "
            "SolverFactory('cc_ipopt', executable=...)."
        )
