"""The box that a multistart searches, and the units that it is measured in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._forms.form import Form
from ..._forms.scaled import Scaled
from ..._heuristics.forms import has_odd_units, start_form
from ..._launch.instance import Instance
from ..._problem.arrays import Floats
from ..._problem.problem import Box, Problem
from ..._process.clock import Deadline
from ..._starts.sampling import WIDE, sample, scattered
from .survey import Survey, survey

_BATCH = 32
_EVEN = 0.7  # the share of draws that are uniform, where the others vary in magnitude
_GREEDY = 0.5  # and of those that take the best of a batch


@dataclass(frozen=True)
class Space:
    box: Box
    centre: Floats
    form: Form  # scaled where the model's units are far from 1

    @classmethod
    def of(cls, instance: Instance) -> Space:
        form = start_form(instance) if has_odd_units(instance) else Form(instance.problem)
        box, bounds = instance.box, instance.problem.bounds
        # A vast range from propagation tells no more than a missing bound does.
        lower, upper = (np.abs(form.point_in(end)) <= WIDE for end in (box.lower, box.upper))
        box = Box(
            np.where(lower, box.lower, bounds.lower), np.where(upper, box.upper, bounds.upper)
        )
        return cls(box, box.clip(instance.start), form)

    @property
    def _inner_box(self) -> Box:
        return Box(self.form.point_in(self.box.lower), self.form.point_in(self.box.upper))

    def units_at(self, x: Floats) -> Floats:
        """Each variable's range, or else its size."""
        unit = self.form.units if isinstance(self.form, Scaled) else 1.0
        width = self.box.upper - self.box.lower
        return np.where(
            (width > 1e-6 * unit) & (width <= WIDE * unit), width, np.maximum(unit, np.abs(x))
        )

    def draw(self, problem: Problem, random: np.random.Generator) -> Floats:
        """One point. Where many are feasible, their objectives show which are in good basins."""
        if random.random() < _EVEN:
            centre = self.form.point_in(self.centre)
            points = self._out(sample(self._inner_box, centre, _BATCH, random))
        else:
            points = scattered(self.box, self.centre, _BATCH, random)
        points = points[:, random.permutation(_BATCH)]
        if random.random() >= _GREEDY:
            return points[:, 0]
        values = problem.batch_evaluator(_BATCH).values(points)
        is_feasible = (problem.limits.residuals(values[:-1]) == 0).all(axis=0)
        return points[
            :, np.where(is_feasible & np.isfinite(values[-1]), values[-1], np.inf).argmin()
        ]

    def survey(self, instance: Instance, deadline: Deadline) -> Survey:
        problem, centre = (
            self.form.problem.with_bounds(self._inner_box),
            self.form.point_in(self.centre),
        )
        found = survey(
            problem, centre, instance.options, instance.judge.tolerances.absolute, deadline
        )
        ends = self._out(found.ends)
        clustering = found.clustering and replace(found.clustering, points=ends)
        return Survey(self._out(found.samples), ends, found.promise, clustering)

    def _out(self, points: Floats) -> Floats:
        return self.form.point_out(points.T).T
