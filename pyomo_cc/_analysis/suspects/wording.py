"""Put a change that mends the model in the user's names and units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .data import BOTH, LOWER, UPPER, Change, Datum
from .evidence import END, domain_end, is_fixed_variable
from .siblings import declared
from .suspect import Suspect, sentences, shown

_SIDES = {LOWER: "lower", UPPER: "upper"}
_NAMED = 5


def kind_of(datum: Datum) -> str:
    if datum.role == "parameter":
        return "fixed" if is_fixed_variable(datum) else "parameter"
    if datum.role == "bound" and domain_end(datum.component, datum.side) == datum.value:
        return "domain"
    return "equation" if datum.side == BOTH else f"{_SIDES[datum.side]}_{datum.role}"


def as_written(change: Change, value: float) -> float:
    """A constraint's limit as Pyomo has it, with the body's constants left in the body."""
    datum = change.first
    if datum.role != "limit" or change.is_factor:
        return value
    shift = END[datum.side or UPPER](datum.component) - datum.value
    return float(f"{value + shift:.15g}")


def mending(change: Change, value: float, is_limit: bool, is_solved: bool, clues: str) -> Suspect:
    """`is_solved` tells a solve of the whole model from a point where the constraints hold."""
    datum, new = change.first, as_written(change, value)
    can = "the model can be solved" if is_solved else "the constraints can hold"
    if change.is_factor:
        what = {"parameter": "values", "bound": "bounds", "limit": "constants"}[datum.role]
        advice = f"With all the {what} of '{_name(change)}' multiplied by {shown(value)}, {can}."
    else:
        limit = "" if not is_limit else "at least " if change.direction > 0 else "at most "
        subject = "that" if datum.role != "parameter" else "it" if len(change.data) == 1 else "each"
        condition = f"{subject} is {limit}{shown(new)}"
        if kind_of(datum) == "domain":
            condition = f"the domain lets it reach {shown(new)}"
        advice = f"{_present(change)}; {can} if {condition}."
    if len(change.data) > 1:
        return Suspect(kind_of(datum), (declared(datum.component),), sentences(advice, clues))
    value_given = new if is_solved else None
    return Suspect(kind_of(datum), (datum.component,), sentences(advice, clues), value_given)


def release(change: Change) -> str:
    """For a model with too many equations."""
    step = {"fixed": "unfix", "equation": "deactivate"}.get(kind_of(change.first))
    is_single = step and len(change.data) == 1
    return f"The other equations leave no choice of it: {step} it." if is_single else ""


def mending_together(
    changes: Sequence[Change], values: Iterable[float], is_solved: bool
) -> Suspect:
    steps = [
        f"{_noun(change)} from {shown(as_written(change, change.value))} to "
        f"{shown(as_written(change, value))}"
        for change, value in zip(changes, values, strict=True)
    ]
    more = f"; and {len(steps) - _NAMED} more" if len(steps) > _NAMED else ""
    can = "The model can be solved" if is_solved else "The constraints can hold"
    advice = f"{can} with these {len(steps)} changes together: {'; '.join(steps[:_NAMED])}{more}."
    return Suspect("several", tuple(each.first.component for each in changes), advice)


def _name(change: Change) -> str:
    component = change.first.component
    return str((component if len(change.data) == 1 else declared(component)).name)


def _noun(change: Change) -> str:
    datum, name = change.first, f"'{_name(change)}'"
    name = name if len(change.data) == 1 else f"every {name}"
    if datum.role == "parameter":
        return name
    if datum.side == BOTH:
        return f"the right-hand side of {name}"
    return f"the {_SIDES[datum.side]} {datum.role} of {name}"


def _present(change: Change) -> str:
    datum, now, noun = change.first, shown(as_written(change, change.value)), _noun(change)
    if kind_of(datum) == "domain":
        end = f"{'below' if datum.side == LOWER else 'above'} {now}"
        return f"The domain {datum.component.domain} keeps '{_name(change)}' from going {end}"
    return f"{noun[0].upper()}{noun[1:]} is {'fixed at ' * is_fixed_variable(datum)}{now}"
