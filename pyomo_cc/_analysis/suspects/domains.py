"""Operators whose argument is outside their domain at a point, or at its edge."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ..._problem.arrays import Bools, Floats, Ints, finite_or_zero
from ..._problem.graph import Graph
from ..._problem.nonsmooth import divisors
from ..._problem.problem import Box
from ..._proofs.images import domain
from .data import Data
from .suspect import Suspect, sentences, shown

_EDGE = 1e-5  # of the size of an argument's terms
_INSIDE = 1e-3  # of that, or of 1 if less: how far from the edge a trial keeps it
_NAMED = 5
_WRITTEN = {"fixed_power": "a power", "power": "a power"}


@dataclass(frozen=True)
class Faults:
    """Arrays over such arguments, the one furthest out first."""

    data: Data
    arguments: Ints
    values: Floats
    domains: Box  # for a divisor, the side of 0 that it is on
    sizes: Floats
    broken: Ints  # the rows that have no value, or use one of these arguments

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, data: Data, x: Floats, units: Floats, rows: Bools | None = None) -> Faults:
        """Those that are only at the edge count where these outputs use them."""
        problem, graph = data.lifted.compiled.problem, data.problem.graph
        evaluator = problem.evaluator
        is_broken = ~np.isfinite(evaluator.values(data.point(x)))
        slots = np.abs(finite_or_zero(evaluator.slots))
        slots[data.free] = np.maximum(slots[data.free], units)
        sizes = abs(graph.arguments.matrix) @ slots + np.abs(graph.arguments.offsets)
        values, sizes = evaluator.arguments.copy(), np.where(sizes > 0, sizes, 1.0)
        domains = _domains(problem.graph, values)
        depths = domains.slacks(values) / sizes
        chosen = np.flatnonzero(is_broken if rows is None else is_broken | rows)
        used = problem.graph.reached(~graph.branches, problem.graph.outputs.take(chosen))
        found = np.flatnonzero((depths <= _EDGE) & used[graph.owners])
        found = found[np.argsort(depths[found], kind="stable")]
        broken = np.flatnonzero((is_broken | _users(problem.graph, found))[:-1])
        return cls(data, found, values[found], domains.take(found), sizes[found], broken)

    def __len__(self) -> int:
        return len(self.arguments)

    def kept_inside(self, data: Data) -> Data:
        """With a row for each argument, which keeps it a little inside its domain."""
        rows = data.problem.graph.arguments.take(self.arguments)
        return data.with_rows(rows, self.domains.widened(-_INSIDE * self.sizes.clip(max=1)))

    def columns(self, count: int | None = None) -> Ints:
        """The variables and parameters in the first so many arguments."""
        graph = self.data.problem.graph
        used = graph.reached(None, graph.arguments.take(self.arguments[:count]))
        return np.flatnonzero(used[: graph.variables])

    def sentence(self) -> str:
        graph, argument = self.data.problem.graph, self.arguments[0]
        owner, value = self._owner(), self.values[0]
        is_outside = self.domains.slacks(self.values)[0] < -_EDGE * self.sizes[0]
        if argument in divisors(graph, np.arange(len(graph.outputs))):
            return f"In '{owner.name}', a divisor goes to 0."
        name = next(g.operator.name for g in graph.groups if graph.owners[argument] < g.slots.stop)
        where = f"is {shown(value)}, outside" if is_outside else "is at the edge of"
        return f"In '{owner.name}', the argument of {_WRITTEN.get(name, name)} {where} its domain."

    def suspects(self) -> Iterator[Suspect]:
        """Where no change was found to mend it, what the first argument is made of."""
        if not len(self):
            return
        data, columns = self.data, self.columns(1)
        bounds, count = data.problem.bounds.take(columns), data.original.problem.n
        is_parameter = np.isin(columns, data.lifted.columns)
        is_open = ~is_parameter & (bounds.lower <= 0)
        parts = [
            data.lifted.parameters[k - count] if own else data.lifted.compiled.variables[k]
            for k, own in zip(columns, is_parameter, strict=True)
        ]
        parts = [parts[k] for k in np.lexsort((~is_parameter, ~is_open))]
        names = ", ".join(f"'{each.name}'" for each in parts[:_NAMED])
        advice = f"It depends on {names}. Check their values, or bound the Vars away from there."
        yield Suspect("undefined", (*parts, self._owner()), sentences(self.sentence(), advice))

    def _owner(self) -> Any:
        """The first constraint, or else the objective, that uses the first argument."""
        compiled = self.data.lifted.compiled
        graph, rows = compiled.problem.graph, np.arange(compiled.problem.m + 1)
        slot = graph.owners[self.arguments[0]]
        while len(rows) > 1:
            first, second = np.array_split(rows, 2)
            rows = first if graph.reached(None, graph.outputs.take(first))[slot] else second
        return [*compiled.constraints, *compiled.objectives][rows[0]]


def _users(graph: Graph, arguments: Ints) -> Bools:
    """For each output, whether it depends on one of these arguments."""
    depends = np.zeros(graph.slots)
    depends[graph.owners[arguments]] = 1.0
    for level in graph.levels if len(arguments) else ():
        rows, slots, _ = graph.level_entries(level)
        depends[graph.owners[level.arguments][rows[depends[slots] > 0]]] = 1.0
    return np.asarray(abs(graph.outputs.matrix) @ depends > 0)


def _domains(graph: Graph, values: Floats) -> Box:
    domains = Box.full(len(values), -inf, inf)
    rows = divisors(graph, np.arange(len(graph.outputs)))
    domains.lower[rows[values[rows] >= 0]] = domains.upper[rows[values[rows] < 0]] = 0.0
    for group in graph.groups:
        first = group.argument(0)
        lower, upper = domain(graph, group)
        if group.operator.name == "power":
            lower = np.where(values[group.argument(1)] % 1 != 0, 0.0, -inf)
        domains.lower[first] = np.maximum(domains.lower[first], lower)
        domains.upper[first] = np.minimum(domains.upper[first], upper)
    return domains
