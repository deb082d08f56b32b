"""The numbers in a model that could be wrong, and the problem with some of them changed or free."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from ..._model.compiler import CompiledModel
from ..._problem.arrays import Bools, Floats, Ints, spliced
from ..._problem.graph import Affine, Graph, lay_out
from ..._problem.problem import Box, Problem
from ..parameters import Parametrised, parametrise, used_parameters

LOWER, UPPER, BOTH = -1, 1, 0


@dataclass(frozen=True, eq=False)
class Datum:
    """A parameter, a Var's bound, or a constraint's limit with its constants gathered in it."""

    role: str  # parameter, bound or limit
    component: Any
    place: int  # its column or, for a limit, its row
    side: int
    value: float


@dataclass(frozen=True, eq=False)
class Change:
    """Each of the data becomes its ratio times one number, which is now `value`."""

    data: tuple[Datum, ...]
    ratios: tuple[float, ...]
    value: float
    direction: int  # in which it would have to move
    slope: float = 0.0  # at which the violation then falls

    @classmethod
    def of(cls, datum: Datum, direction: int, slope: float = 0.0) -> Change:
        return cls((datum,), (1.0,), datum.value, direction, slope)

    @property
    def first(self) -> Datum:
        return self.data[0]

    @cached_property
    def is_factor(self) -> bool:
        """Whether the data differ, so that the number is a factor on them all."""
        return min(self.ratios) != max(self.ratios)


@dataclass(frozen=True)
class Varied:
    """A problem over the model's variables, and then one variable for each change."""

    problem: Problem
    rows: Ints  # of `Data.problem`, which come first


@dataclass(frozen=True, eq=False)
class Data:
    """A model with its parameters as variables. Rows beyond its own keep arguments in domains."""

    original: CompiledModel
    lifted: Parametrised
    problem: Problem

    @classmethod
    def of(cls, compiled: CompiledModel) -> Data:
        lifted = parametrise(compiled, used_parameters(compiled))
        return cls(compiled, lifted, lifted.compiled.problem)

    @cached_property
    def free(self) -> Ints:
        """The columns of the model's variables."""
        return np.delete(np.arange(self.problem.n), self.lifted.columns)

    @cached_property
    def bound_rows(self) -> Ints:
        """Each is a variable less its bound, which has a parameter in it."""
        return np.flatnonzero(self.lifted.origins >= self.original.problem.m)

    def point(self, x: Floats) -> Floats:
        """With the parameters' values. `x` has the model's variables, or the solve's."""
        return spliced(self.lifted.compiled.start, self.free[: len(x)], x)

    def parameter(self, column: int) -> Datum:
        component = self.lifted.parameters[column - self.original.problem.n]
        return Datum("parameter", component, column, BOTH, self.lifted.compiled.start[column])

    def bound(self, column: int, side: int) -> Datum:
        value = end_of(self.problem.bounds, side)[column]
        return Datum("bound", self.lifted.compiled.variables[column], column, side, value)

    def limit(self, row: int, side: int) -> Datum:
        value = end_of(self.problem.limits, side)[row]
        side = BOTH if self.problem.limits.lower[row] == self.problem.limits.upper[row] else side
        return Datum("limit", self.lifted.compiled.constraints[row], row, side, value)

    def set(self, settings: Sequence[tuple[Change, float]], x: Floats) -> CompiledModel:
        """The model with these changes made, to be solved from `x`."""
        values = self.point(np.zeros(len(self.free)))
        bounds, limits = _copy(self.problem.bounds), _copy(self.lifted.compiled.problem.limits)
        for change, number in settings:
            for datum, ratio in zip(change.data, change.ratios, strict=True):
                if datum.role == "parameter":
                    values[datum.place] = ratio * number
                else:
                    _move(bounds if datum.role == "bound" else limits, datum, ratio * number)
        compiled, free = self.lifted.compiled, self.free
        rows = np.delete(np.arange(len(limits)), self.bound_rows)
        bounds = self._with_numeric(bounds, self.bound_rows, values).take(free)
        graph = _substituted(compiled.problem.graph, self._placement(0), spliced(values, free, 0.0))
        outputs = graph.outputs.take(np.append(rows, len(limits)))
        return replace(
            compiled,
            problem=_problem(graph, outputs, bounds, limits.take(rows)),
            start=x,
            variables=[compiled.variables[k] for k in free],
            constraints=[compiled.constraints[k] for k in rows],
            given=compiled.given[free],
            written_limits=None,
        )

    def varied(self, changes: Sequence[Change] = (), costs: Floats | None = None) -> Varied:
        """The objective is the changes' values times their costs. They have no bounds yet."""
        old, free, count = self.problem, self.free, len(changes)
        values = self.point(np.zeros(len(free)))
        bounds, limits = _copy(old.bounds), _copy(old.limits)
        placement = self._placement(count).tolil()
        moved = [
            (datum, ratio, len(free) + k)
            for k, change in enumerate(changes)
            for datum, ratio in zip(change.data, change.ratios, strict=True)
        ]
        is_moved = np.zeros(old.n, dtype=bool)
        for datum, ratio, column in moved:
            if datum.role == "parameter":
                placement[datum.place, column], is_moved[datum.place] = ratio, True
        numeric = self.bound_rows[~self._use(self.bound_rows, is_moved)]
        edges = [each for each in moved if each[0].role != "parameter"]
        for datum, _, _ in edges:
            _move(bounds if datum.role == "bound" else limits, datum, None)
        bounds = self._with_numeric(bounds, numeric, values).take(free)
        rows = np.flatnonzero((limits.lower > -inf) | (limits.upper < inf))
        rows = np.setdiff1d(rows, numeric)
        graph = _substituted(old.graph, placement.tocsr(), np.where(is_moved, 0.0, values))
        objective = np.zeros((1, graph.slots))
        objective[0, len(free) : len(free) + count] = 0.0 if costs is None else costs
        parts = [
            graph.outputs.take(rows),
            _edge_rows(graph, edges, free),
            Affine(sparse.csr_array(objective), np.zeros(1)),
        ]
        sides = np.array([datum.side for datum, _, _ in edges])
        edge_limits = Box(np.where(sides > 0, -inf, 0.0), np.where(sides < 0, inf, 0.0))
        bounds = Box.stack(bounds, Box.full(count, -inf, inf))
        limits = Box.stack(limits.take(rows), edge_limits)
        return Varied(_problem(graph, Affine.stack(parts), bounds, limits), rows)

    def with_rows(self, rows: Affine, limits: Box) -> Data:
        """Slots keep their numbers."""
        old = self.problem
        own, objective = (old.graph.outputs.take(k) for k in np.split(np.arange(old.m + 1), [-1]))
        graph = replace(old.graph, outputs=Affine.stack([own, rows, objective]))
        return replace(self, problem=Problem(graph, old.bounds, Box.stack(old.limits, limits)))

    def without(self, rows: Ints) -> Data:
        limits = self.problem.limits.spliced(rows, Box.full(len(rows), -inf, inf))
        return replace(self, problem=self.problem.with_limits(limits))

    def _placement(self, extra: int) -> sparse.csr_array:
        """From the model's variables and `extra` others to all the variables here."""
        count = len(self.free)
        entries = np.ones(count), (self.free, np.arange(count))
        return sparse.csr_array(entries, (self.problem.n, count + extra))

    def _use(self, rows: Ints, columns: Bools) -> Bools:
        pattern = self.problem.jacobian_plan.outputs
        return np.isin(rows, pattern.rows[columns[pattern.columns]])

    def _with_numeric(self, bounds: Box, rows: Ints, values: Floats) -> Box:
        """With these rows as plain bounds. In `values` the model's variables are 0."""
        columns = self.lifted.origins[rows] - self.original.problem.m
        ends = self.problem.limits.take(rows).shifted(self.problem.evaluate(values)[1][rows])
        np.maximum.at(bounds.lower, columns, ends.lower)
        np.minimum.at(bounds.upper, columns, ends.upper)
        return bounds


def end_of(box: Box, side: int) -> Floats:
    return box.lower if side == LOWER else box.upper


def _copy(box: Box) -> Box:
    return Box(box.lower.copy(), box.upper.copy())


def _move(box: Box, datum: Datum, value: float | None) -> None:
    """None takes that end away."""
    for side in (LOWER, UPPER) if datum.side == BOTH else (datum.side,):
        end_of(box, side)[datum.place] = side * inf if value is None else value


def _substituted(graph: Graph, placement: sparse.csr_array, constants: Floats) -> Graph:
    """The graph in new variables, where the old ones are `placement @ new + constants`."""
    nodes, count = graph.slots - graph.variables, placement.shape[1]
    slots = sparse.block_diag([placement, sparse.identity(nodes)]) if nodes else placement
    slots, constants = sparse.csr_array(slots), np.append(constants, np.zeros(nodes))
    arguments, outputs = (
        Affine(sparse.csr_array(rows.matrix @ slots), rows.offsets + rows.matrix @ constants)
        for rows in (graph.arguments, graph.outputs)
    )
    layout = [[(group.operator, group.count) for group in level.groups] for level in graph.levels]
    return Graph(count, lay_out(count, layout), arguments, outputs)


def _edge_rows(graph: Graph, edges: list[tuple[Datum, float, int]], free: Ints) -> Affine:
    """For each bound or limit that moves, the variable or the body less that."""
    places = np.array([datum.place for datum, _, _ in edges], dtype=int)
    is_bound = np.array([datum.role == "bound" for datum, _, _ in edges], dtype=bool)
    ratios, columns = np.array([each[1:] for each in edges]).reshape(-1, 2).T
    variables = Affine.of_slots(free.searchsorted(places[is_bound]), graph.slots)
    bodies = Affine.stack([variables, graph.outputs.take(places[~is_bound])])
    bodies = bodies.take(np.argsort(np.argsort(~is_bound, kind="stable")))
    return bodies.minus(Affine.of_slots(columns.astype(int), graph.slots).scaled(ratios))


def _problem(graph: Graph, outputs: Affine, bounds: Box, limits: Box) -> Problem:
    """Constants move into the limits, as the compiler has them."""
    offsets = np.append(np.zeros(len(limits)), outputs.offsets[-1])
    graph = graph.with_outputs(Affine(outputs.matrix, offsets))
    return Problem(graph, bounds, limits.shifted(outputs.offsets[:-1]))
