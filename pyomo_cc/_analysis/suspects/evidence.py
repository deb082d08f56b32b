"""How likely it is that a number is the mistake, given how far it would have to move.

A score is roughly a logarithm of odds. That of a Param of which nothing is known is 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf, log, nan
from typing import Any, NamedTuple

import numpy as np

from ..._model.constants import number
from .data import BOTH, LOWER, UPPER, Change, Data, Datum, end_of
from .equations import defined_by
from .siblings import Siblings, Spread, Trait, declared, is_first, time_end
from .slips import CELSIUS, KELVIN, Slip, slips
from .suspect import shown

STRONG = 2.5  # a score, or a surprise, that is worth a sentence and a second try
_MOST_SURPRISE = 7.0
_LACKING = 4.0  # for a fix, bound or limit that no sibling has


class Clue(NamedTuple):
    score: float
    sentence: str = ""


def is_fixed(variable: Any) -> float:
    return float(variable.fixed)


def is_active(constraint: Any) -> float:
    return float(constraint.active)


def _is_free(variable: Any) -> float:
    return float(not variable.fixed)


def _fixed_value(variable: Any) -> float:
    return number(variable.value) if variable.fixed else nan


def _lower(component: Any) -> float:
    return nan if component.lb is None else component.lb


def _upper(component: Any) -> float:
    return nan if component.ub is None else component.ub


def _has_lower(component: Any) -> float:
    return float(component.has_lb())


def _has_upper(component: Any) -> float:
    return float(component.has_ub())


END: dict[int, Trait] = {LOWER: _lower, UPPER: _upper}
HAS_END: dict[int, Trait] = {LOWER: _has_lower, UPPER: _has_upper}
_LACKS_END: dict[int, Trait] = {
    LOWER: lambda each: 1 - _has_lower(each),
    UPPER: lambda each: 1 - _has_upper(each),
    BOTH: lambda each: float(not each.equality),
}


def is_fixed_variable(datum: Datum) -> bool:
    return datum.role == "parameter" and datum.component.is_variable_type()


def domain_end(component: Any, side: int) -> float:
    """Kernel components have no such domain."""
    owner = component if component.is_variable_type() else declared(component)
    bounds = getattr(getattr(owner, "domain", None), "bounds", None)
    end = (bounds() or (None, None))[side == UPPER] if bounds else None
    return side * inf if end is None else float(end)


@dataclass(frozen=True, eq=False)
class Evidence:
    data: Data
    siblings: Siblings
    surplus: frozenset[int] = frozenset()  # the rows among which some equations are too many

    def spread(self, change: Change) -> Spread | None:
        if len(change.data) > 1:
            return None
        datum = change.first
        if datum.role == "parameter":
            trait: Trait = _fixed_value if is_fixed_variable(datum) else number
        else:
            trait = END[datum.side] if datum.role == "bound" else self._limits[datum.side]
        return self.siblings.spread(datum.component, trait)

    def guess(self, change: Change) -> float | None:
        """What the siblings, or the declaration, suggest for a value that is out of line."""
        spread = self.spread(change) or _as_declared(change)
        if not spread or spread.surprise(change.value) < STRONG / 2:
            return None
        slip = _fitting_slip(change, spread)
        guess = slip.meant if slip else spread.median
        return guess if change.direction * (guess - change.value) >= 0 else None

    def clues(self, change: Change, needed: float) -> list[Clue]:
        """`needed` is the nearest value that mends the model, or an estimate of it."""
        found = [Clue(self._prior(change)), *self._from_siblings(change, needed)]
        if not any(clue.sentence for clue in found):
            found += _from_slips(change, needed)
        if len(change.data) == 1:
            found += self.from_traits(change.first)
        return [*found, Clue(_plausibility(change, needed))]

    def score(self, change: Change, needed: float) -> float:
        return sum(clue.score for clue in self.clues(change, needed))

    def _prior(self, change: Change) -> float:
        """People type data. They less often get wrong the 0 of a balance or of a domain."""
        datum = change.first
        together = 0.0 if len(change.data) == 1 else -0.5 if not change.is_factor else -2.5
        if datum.role == "parameter":
            is_surplus = self.surplus and is_fixed_variable(datum)
            return together + (1.0 if is_surplus else 0.0)
        if datum.role == "bound":
            return together + (-0.5 if datum.value else -2.5)
        if datum.place in self.surplus:  # a specification, rather than a law
            is_alone = declared(datum.component) is datum.component
            is_fix = self.data.problem.row_lengths[datum.place] == 1
            return together + (-0.5 if datum.value else -2.0) + (1.0 if is_alone else -1.0) + is_fix
        return together + (-0.8 if datum.value else -3.5 if datum.side == BOTH else -2.5)

    def _from_siblings(self, change: Change, needed: float) -> Iterator[Clue]:
        spread, name = self.spread(change), declared(change.first.component).local_name
        if spread is None:
            if (first := _as_declared(change)) and self.guess(change) is not None:
                gain = first.surprise(change.value) - first.surprise(needed)
                yield Clue(max(gain, 0.0), f"It was declared with {shown(first.median)}.")
            return
        now, then = (min(spread.surprise(v), _MOST_SURPRISE) for v in (change.value, needed))
        if change.direction * (spread.median - change.value) <= 0:
            yield Clue(-0.25 * min(spread.count, 4) - 0.6 * max(then - now, 0.0))
            return
        overshoot = then if change.direction * (needed - spread.median) > 0 else 0.0
        slip = _fitting_slip(change, spread) if now > STRONG / 2 else None
        score = now - 0.6 * overshoot - 0.25 * min(spread.count, 4) + (1.0 if slip else 0.0)
        yield Clue(score, _compared(name, change, spread, slip) if now > STRONG / 2 else "")

    def from_traits(self, datum: Datum) -> Iterator[Clue]:
        component = datum.component
        name = declared(component).local_name
        if is_fixed_variable(datum):
            share = min(self.siblings.shares(component, _is_free))
            share *= 0.1 if is_first(component) else 0.6 if time_end(component) else 1.0
            yield _lacking(share, f"Most other '{name}' are not fixed.")
            is_input = max(self.siblings.shares(component, is_fixed)) > 0.6
            if self.surplus and id(component) in self._defined and not is_input:
                yield Clue(1.5, f"'{self._defined[id(component)].name}' seems meant to give it.")
        elif datum.role != "parameter":
            share = min(self.siblings.shares(component, _LACKS_END[datum.side]))
            share *= 0.3 if is_first(component) else 0.6 if time_end(component) else 1.0
            yield _lacking(share, f"Most other '{name}' have no such {datum.role}.")
        if datum.role == "bound":
            compiled = self.data.lifted.compiled
            start = compiled.start[datum.place]
            if compiled.given[datum.place] and datum.side * (start - datum.value) > 1e-6:
                yield Clue(1.5, f"Its own value of {shown(start)} is beyond that.")
        if datum.role == "limit":
            yield self._from_coefficients(datum)

    def _from_coefficients(self, datum: Datum) -> Clue:
        """Immutable Params are folded into these."""
        best = Clue(0.0)
        for trait in self._coefficients:
            own, spread = trait(datum.component), self.siblings.spread(datum.component, trait)
            if spread and (surprise := spread.surprise(own)) > max(best.score, STRONG):
                said = f"It has a coefficient of {shown(own)}, where its siblings have "
                best = Clue(min(surprise, _MOST_SURPRISE), f"{said}{_range(spread)}.")
        return best

    @cached_property
    def _defined(self) -> dict[int, Any]:
        return defined_by(self.data.original.constraints)

    @cached_property
    def _limits(self) -> dict[int, Trait]:
        limits = self.data.lifted.compiled.problem.limits
        return {side: self._by_row(end_of(limits, side)) for side in (LOWER, UPPER, BOTH)}

    @cached_property
    def _coefficients(self) -> list[Trait]:
        """Each row's largest and smallest."""
        matrix = self.data.lifted.compiled.problem.graph.outputs.matrix
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        ends = np.full((2, matrix.shape[0]), nan)
        np.fmax.at(ends[0], rows, np.abs(matrix.data))
        np.fmin.at(ends[1], rows, np.abs(matrix.data))
        return [*map(self._by_row, ends)]

    def _by_row(self, values: Any) -> Trait:
        pairs = list(zip(map(id, self.data.lifted.compiled.constraints), values, strict=False))
        known = dict(reversed(pairs))
        return lambda constraint: float(known.get(id(constraint), nan))


def _lacking(share: float, sentence: str) -> Clue:
    return Clue(_LACKING * share**2, sentence if share > 0.6 else "")


def _as_declared(change: Change) -> Spread | None:
    """The value that a fixed Var was built with stands in for a sibling."""
    rule = getattr(declared(change.first.component), "_rule_init", None)
    value = getattr(rule, "val", None)
    is_alone = declared(change.first.component) is change.first.component
    if (
        is_alone
        and is_fixed_variable(change.first)
        and isinstance(value, int | float)
        and value not in (0, 1)
    ):
        return Spread(1, value, value, value, False)
    return None


def _fitting_slip(change: Change, spread: Spread) -> Slip | None:
    """One that would put the value among its siblings."""
    known = list(slips(change))
    if 200 < spread.median < 2000 and spread.width < 1:
        known.append(Slip("offset", change.value + KELVIN, CELSIUS))
    fitting = [each for each in known if spread.surprise(each.meant) < 0.4 * min(spread.count, 3)]
    return min(fitting, key=lambda each: abs(each.meant - spread.median), default=None)


def _from_slips(change: Change, needed: float) -> list[Clue]:
    """A slip explains the need if undoing it gives a little more than is needed."""
    gap = abs(needed - change.value)
    for slip in slips(change):
        spare = change.direction * (slip.meant - needed)
        if spare < -0.02 * abs(needed) or not gap:
            continue
        if slip.kind == "sign":
            if change.value < 0 and needed > change.value / 2:
                return [Clue(2.0, slip.hint)]
        elif slip.kind == "offset":
            if gap > KELVIN * (1 if change.direction > 0 else 2) / 3:
                return [Clue(2.5 if change.direction > 0 else 0.5, slip.hint)]
        elif needed * slip.meant > 0 and abs(log(needed / slip.meant)) < log(3):
            return [Clue(1.0 if not change.is_factor else 2.5, slip.hint)]
    return []


def _plausibility(change: Change, needed: float) -> float:
    """The further a value must go, the less likely it is the one. Few are meant to vanish."""
    value = change.value
    if value == 0:
        return 0.0
    if needed * value > 0:
        distance = abs(log(needed / value))
        return -0.2 * distance - 0.3 * min(max(distance - log(1000), 0.0), 5.0)
    return -0.5 if value < 0 else -3.0


def _range(spread: Spread) -> str:
    low, high = f"{spread.low:,.4g}", f"{spread.high:,.4g}"
    return shown(spread.low) if low == high else f"{_short(spread.low)} to {_short(spread.high)}"


def _short(value: float) -> str:
    return shown(float(f"{value:.4g}"))


def _compared(name: str, change: Change, spread: Spread, slip: Slip | None) -> str:
    datum = change.first
    what = {"parameter": "values", "bound": "bounds", "limit": "constants"}[datum.role]
    others = f"{'Most' if spread.is_trimmed else 'The'} other '{name}' {what}"
    lie = f"lie between {_short(spread.low)} and {_short(spread.high)}"
    if spread.low == spread.high:
        lie = f"are {shown(spread.low)}"
    if spread.count == 1:
        others, lie = f"The other '{name}' {what[:-1]}", f"is {shown(spread.low)}"
    return f"{others} {lie}. {slip.hint if slip else ''}".rstrip()
