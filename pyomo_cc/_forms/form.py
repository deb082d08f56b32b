"""A form of a problem: another problem, with maps for points and multipliers there and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._local.protocol import LocalResult, Multipliers
from .._problem.arrays import Floats
from .._problem.problem import Problem


class Scaling(NamedTuple):
    units: Floats  # of the variables
    factors: Floats  # of the rows, with the objective's last


@dataclass(frozen=True)
class Form:
    """This one has the original's variables and rows. Subclasses say how theirs differ."""

    problem: Problem

    @property
    def scaling(self) -> Scaling | None:
        """None unless it is scaled."""
        return None

    def point_in(self, x: Floats) -> Floats:
        return x

    def point_out(self, x: Floats) -> Floats:
        return x

    def multipliers_in(self, multipliers: Multipliers) -> Multipliers | None:
        return multipliers

    def multipliers_out(self, multipliers: Multipliers) -> Multipliers:
        return multipliers

    def result_out(self, result: LocalResult) -> LocalResult:
        undefined_at = result.undefined_at
        return replace(
            result,
            x=self.point_out(result.x),
            multipliers=result.multipliers and self.multipliers_out(result.multipliers),
            undefined_at=None if undefined_at is None else self.point_out(undefined_at),
        )


@dataclass(frozen=True)
class Composed(Form):
    """A reformulation, and then a form of that. In a launch, the second only changes units."""

    first: Form
    second: Form

    @property
    def scaling(self) -> Scaling | None:
        return self.second.scaling

    def point_in(self, x: Floats) -> Floats:
        return self.second.point_in(self.first.point_in(x))

    def point_out(self, x: Floats) -> Floats:
        return self.first.point_out(self.second.point_out(x))

    def multipliers_in(self, multipliers: Multipliers) -> Multipliers | None:
        between = self.first.multipliers_in(multipliers)
        return between and self.second.multipliers_in(between)

    def multipliers_out(self, multipliers: Multipliers) -> Multipliers:
        return self.first.multipliers_out(self.second.multipliers_out(multipliers))
