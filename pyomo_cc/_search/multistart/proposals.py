"""Where each launch of `cluster` starts, and how it descends from there.

No one way to descend suits every model, so they take turns. A launch depends only on its number and
on the optima that it is given, and so can be planned before those ahead of it have ended.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from ..._assessment.assessment import Assessment
from ..._heuristics.forms import in_smoothed_form
from ..._launch.history import History
from ..._launch.launcher import LaunchRecord
from ..._launch.monitor import PATIENCE
from ..._problem.arrays import Floats
from ..._problem.nonsmooth import has_kinks
from ..._starts.descents import Descent, augmented_lagrangian, linear_programs
from ..._starts.perturbations import bodies, redrawn, shaken, swapped
from ..._starts.repair import enter_domains
from .regions import pioneers
from .space import Space
from .survey import Survey
from .trials import HOP, Trial


@dataclass(frozen=True)
class _Way:
    descent: Descent | None = None
    is_scaled: bool = True
    hints: Mapping[str, Any] = field(default_factory=dict)


_DIRECT = (
    _Way(hints={"mu_init": 1e-3}),  # a low barrier keeps to the start's basin
    _Way(hints={"mu_strategy": "adaptive"}),
    _Way(is_scaled=False),
)
_LAGRANGIAN, _LINEAR = _Way(augmented_lagrangian), _Way(linear_programs)
_ROUGH = _LAGRANGIAN, _LINEAR, _LAGRANGIAN, _LAGRANGIAN
_ROTA = tuple(each for direct in _DIRECT for each in (*_ROUGH, direct))
# Their number has no factor in common with the rota's, so each move meets each descent.
_MOVES = "sample", "few", "all", "sample", "few", "sample", "few"
_SMALL = 10_000  # Jacobian entries up to which a rough descent is cheaper than a launch
_FEW = 10  # variables, in which a sample can show regions; in more, most clusters are chance
_BEFORE_RESCUE = 100  # iterations, after which a rough descent goes on
_ITERATIONS = 150  # where there are no rough descents; or twice those of the best launch
_KNOWN, _BASES = 10, 3  # the best optima that launches look out for, and that they hop from
_FROM_THE_BEST, _FROM_THE_SURVEY = 0.6, 0.5  # shares of the hops, and of the samples
_SWAPS = 0.5  # of the hops, where there are bodies to swap


@dataclass(frozen=True)
class Knowledge:
    optima: tuple[LaunchRecord, ...]  # best first
    margin: float
    nearest: Assessment | None = None  # to feasibility, for as long as there is no optimum

    @property
    def bases(self) -> list[Assessment]:
        """The points to hop from, best first."""
        return [self.nearest] if self.nearest else [each.end for each in self.optima[:_BASES]]


class Proposals:
    def __init__(self, history: History, space: Space, found: Survey) -> None:
        assert found.clustering is not None
        self._history, self._space, self._found = history, space, found
        self._instance = instance = history.instance
        leaders = [members[0] for members in found.clustering.members(found.promise)]
        # However little the other clusters promise, each region gets a launch to its end.
        self.regions, problem = 0, instance.problem
        if problem.n <= _FEW and problem.nonlinear[:-1].any():
            tolerance, ends = instance.judge.tolerances.absolute, found.ends[:, leaders]
            firsts = [leaders[k] for k in pioneers(problem, ends, tolerance, instance.deadline)]
            self.regions, leaders = len(firsts), list(dict.fromkeys(firsts + leaders))
        self.leaders = leaders
        self._columns = self.leaders + found.spread(self.leaders)
        self._is_small = len(instance.problem.jacobian_plan.outputs) <= _SMALL
        self._rota = _ROTA if self._is_small and instance.problem.has_objective else _DIRECT
        self._dependence = history.dependence
        self._bodies = bodies(instance.problem)
        self._unfinished = _unfinished(history) if self._rota is _ROTA else None

    def leader(self, rank: int, known: Knowledge) -> Trial:
        """From the most promising point of a cluster."""
        column, found = self.leaders[rank], self._found
        x, source = found.ends[:, column], found.samples[:, column]
        way, seed = _DIRECT[rank % len(_DIRECT)], (self._instance.options.seed, 0, rank)
        trial = self._trial(f"cluster {rank + 1}", x, source, way, known, seed)
        whole = replace(trial.plan, most_iterations=inf)
        return replace(trial, plan=whole) if rank < self.regions else trial

    def further(self, turn: int, leaders: int, known: Knowledge) -> Trial:
        """After that many leaders have had their launches."""
        seed, number = (self._instance.options.seed, 1, turn), leaders + turn + 1
        random, problem = np.random.default_rng(seed), self._instance.problem
        way, move = self._rota[turn % len(self._rota)], _MOVES[turn % len(_MOVES)]
        if not turn and self._unfinished is not None:
            x = self._history.launches[self._unfinished].end.x
            origin = f"the end of launch {self._unfinished + 1}"
            return self._trial(origin, x, None, _LINEAR, known, seed)
        if not (known.nearest or (known.optima and problem.has_objective)):
            x, source = self._fresh(leaders + turn, random)
        elif move == "sample":
            x, source = self._fresh(leaders + turn * _MOVES.count(move) // len(_MOVES), random)
        else:
            x = self._hop(move, known, random)
            trial = self._trial(f"{HOP} {number}", x, None, way, known, seed)
            return replace(trial, plan=replace(trial.plan, heuristic=HOP))
        return self._trial(f"sample {number}", x, source, way, known, seed)

    def _fresh(self, rank: int, random: np.random.Generator) -> tuple[Floats, Floats | None]:
        """A point of the survey, and whence it came; or else a new one."""
        if rank < len(self._columns) and random.random() < _FROM_THE_SURVEY:
            column = self._columns[rank]
            return self._found.ends[:, column], self._found.samples[:, column]
        return self._space.draw(self._instance.problem, random), None

    def _hop(self, move: str, known: Knowledge, random: np.random.Generator) -> Floats:
        rank = min(random.geometric(_FROM_THE_BEST), len(known.bases)) - 1
        problem, space, x = self._instance.problem, self._space, known.bases[rank].x
        is_swap = self._bodies and random.random() < _SWAPS
        if is_swap and (moved := swapped(problem, self._bodies, space.box, x, random)) is not None:
            return moved
        if move == "all":
            return shaken(space.box, x, space.units_at(x), random)
        return redrawn(problem, space.box, x, space.units_at(x), random)

    def _trial(
        self,
        origin: str,
        x: Floats,
        source: Floats | None,
        way: _Way,
        known: Knowledge,
        seed: tuple[int, ...],
    ) -> Trial:
        instance, problem = self._instance, self._instance.problem
        x = enter_domains(problem, x, np.random.default_rng(seed), instance.deadline)
        plan = instance.plan(origin, x, source)
        plan = replace(
            plan,
            patience=PATIENCE,
            dependence=self._dependence,
            most_iterations=self._most_iterations(known),
        )
        takes_forms = instance.solver.takes_forms
        # Unless it is checked, an end in a form could be less exact than the user asked for.
        is_scaled = way.is_scaled and takes_forms and instance.options.verify
        if is_scaled and not way.descent and has_kinks(problem.graph):
            plan, is_scaled = in_smoothed_form(instance, plan), False
        else:
            plan = plan.hinted(way.hints)
        optima = tuple(each.end for each in known.optima[:_KNOWN] if problem.has_objective)
        units, rescue = self._space.units_at(x), linear_programs if self._is_small else None
        return Trial(plan, units, is_scaled, way.descent, rescue, optima, known.margin, seed)

    def _most_iterations(self, known: Knowledge) -> float:
        if self._is_small:
            return _BEFORE_RESCUE
        return max(_ITERATIONS, 2 * known.optima[0].result.iterations) if known.optima else inf


def _unfinished(history: History) -> int | None:
    """The failed launch nearest to feasibility, of those that beat every solution so far."""
    solved = [each.end.objective for each in history.launches if each.succeeded]
    best = min(solved, default=inf)
    failed = {
        k: each.end.violation
        for k, each in enumerate(history.launches)
        if each.result.iterations and not each.converged and each.end.objective < best
    }
    return min(failed, key=failed.__getitem__, default=None)
