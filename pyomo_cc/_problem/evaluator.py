"""Evaluate a graph by replaying NumPy calls that were bound to buffers once."""

from __future__ import annotations

from math import isfinite

import numpy as np

from .._process.budget import charge
from .arrays import Bools, Call, Floats, Scatter, gather, multiply_or_zero, row_entries, run
from .graph import Graph
from .hessian import HessianPlan
from .jacobian import JacobianPlan
from .operators import Rule

_SCATTERED = 8  # setting one entry by index costs as much as copying this many
_CALL, _FIXED = 50, 5000  # what a NumPy call, and a step of any method, cost in entries

_run_quietly = np.errstate(all="ignore")(run)


class Evaluator:
    """Values and derivatives at one point, or at a batch with one point in each column.

    Call `values` first; the derivatives are at its point. Every result is a buffer that the
    next call overwrites, and is NaN or infinite where undefined. One thread may use it.
    """

    def __init__(self, graph: Graph, plan: JacobianPlan, batch: int | None = None) -> None:
        self._graph, self._plan = graph, plan
        self._tail = () if batch is None else (batch,)
        arguments, entries = len(graph.arguments), sum(map(len, plan.levels))
        self.slots = self._buffer(graph.slots)
        self._x = self.slots[: graph.variables]
        self._nodes = self.slots[graph.variables :].reshape(-1)
        self._results: dict[int, Floats] = {}  # each level's slots, by the call that completes them
        # Each of these two is reset with one copy, and then filled piece by piece.
        self._rows = self._buffer(arguments + len(graph.outputs))
        self._gradients = self._buffer(entries + len(plan.outputs))
        self.arguments, self._outputs = self._rows[:arguments], self._rows[arguments:]
        self._jacobian = self._gradients[entries:]
        products = sum(len(level) for level in plan.levels if len(level.varying.values))
        self._sources = self._buffer(arguments + products)
        self.partials = self._sources[:arguments]
        self._second_partials = self._buffer(graph.pairs.shape[1])
        self._affine = [Scatter.of(*graph.level_entries(level)) for level in graph.levels]
        self._to_outputs = Scatter.of(*row_entries(graph.outputs.matrix, 0, len(graph.outputs)))
        self._value_calls, partial_calls, self._second_calls = self._bind_nodes()
        self._jacobian_calls = partial_calls + self._bind_chain_rule()
        self._hessian_calls: list[Call] = []
        # Any other operator may have a state, and give another value at the same point.
        self._remembers = not self._tail and all(isinstance(g.operator, Rule) for g in graph.groups)
        self._point: bytes | None = None  # that the buffers are at
        self._known, self._differentiated = self._outputs, False
        entries = self._rows.size + self._gradients.size + self.slots.size
        self.size = _FIXED + _CALL * len(self._value_calls) + entries  # the work of an evaluation

    def values(self, x: Floats) -> Floats:
        """Many steps of a solve ask about one point in turn, so that is worked out once."""
        charge(self.size)
        self._x[...] = x
        point = self._x.tobytes() if self._remembers else None
        if point is not None and point == self._point:
            self._outputs[...] = self._known  # the last caller may have written over them
            return self._outputs
        self._point, self._differentiated = None, False
        self._evaluate()
        if point is not None:
            self._known, self._point = self._outputs.copy(), point
        return self._outputs

    @np.errstate(all="ignore")
    def _evaluate(self) -> None:
        run(self._value_calls)
        if not isfinite(self._nodes.dot(self._nodes)) and np.isinf(self._nodes).any():
            self._evaluate_strictly()

    def _evaluate_strictly(self) -> None:
        """NumPy can come back from an infinity, as in `1 / log(0)`, where Pyomo cannot."""
        for function, arguments in self._value_calls:
            function(*arguments)
            if (result := self._results.get(id(arguments))) is not None:
                result[np.isinf(result)] = np.nan

    def jacobian(self) -> Floats:
        """The outputs' derivatives, in the order of `plan.outputs`."""
        if not self._differentiated:
            _run_quietly(self._jacobian_calls)
            self._differentiated = True
        return self._jacobian

    def second_partials(self) -> Floats:
        """Every node's own second partials, in the order of `graph.pairs`."""
        self.jacobian()
        _run_quietly(self._second_calls)
        return self._second_partials

    @np.errstate(all="ignore")
    def hessian(self, plan: HessianPlan, multipliers: Floats) -> Floats:
        """The Hessian of `multipliers @ outputs`, in the order of `plan`. Not for batches."""
        if not self._hessian_calls:
            self._hessian_calls = self._bind_weights() + self._bind_terms(plan)
        self.jacobian()
        run(self._second_calls)
        self._multipliers[...] = multipliers
        run(self._hessian_calls)
        if plan.wide:
            self._hessian[plan.wide_targets] += plan.wide.values(self._weights, self._gradients)
        return self._hessian

    def _buffer(self, size: int) -> Floats:
        return np.zeros((size, *self._tail))

    def _reset(self, buffer: Floats, constant: Floats) -> Call:
        return buffer.__setitem__, (Ellipsis, constant[:, None] if self._tail else constant)

    @staticmethod
    def _times(target: Floats, other: Floats, shielded: Bools) -> Call:
        """`target *= other`. A branch not taken has a zero there, which must leave no trace."""
        if shielded.any():
            return multiply_or_zero, (target, other, target, shielded)
        return np.multiply, (target, other, target)

    def _bind_nodes(self) -> tuple[list[Call], list[Call], list[Call]]:
        graph = self._graph
        offsets = np.concatenate([graph.arguments.offsets, graph.outputs.offsets])
        phases: tuple[list[Call], list[Call], list[Call]]
        phases = [self._reset(self._rows, offsets)], [], []
        for level, affine in zip(graph.levels, self._affine, strict=True):
            phases[0].extend(affine.bind(self.slots, self.arguments[level.arguments]))
            for group in level.groups:
                operator = group.operator
                bound = operator.bind(
                    [self.arguments[group.argument(k)] for k in range(operator.arity)],
                    self.slots[group.slots],
                    [self.partials[group.argument(k)] for k in operator.varying],
                    [self._second_partials[group.pair(k)] for k in range(len(operator.pairs))],
                )
                for phase, calls in zip(phases, bound, strict=True):
                    phase.extend(calls)
            self._results[id(phases[0][-1][1])] = self.slots[level.slots]
        phases[0].extend(self._to_outputs.bind(self.slots, self._outputs))
        return phases

    def _bind_chain_rule(self) -> list[Call]:
        plan = self._plan
        constant = np.concatenate([part.constant for part in (*plan.levels, plan.outputs)])
        run([self._reset(self._gradients, constant)])
        # Constant entries stay set: all of the first level's, and often most of the outputs'.
        settled = len(plan.levels[0]) if plan.levels else 0
        moving, size = plan.outputs.varying.rows, len(constant)
        calls: list[Call] = []
        if len(moving) < len(plan.outputs) / _SCATTERED and not self._tail:
            size -= len(plan.outputs)
            calls.append((self._jacobian.__setitem__, (moving, plan.outputs.constant[moving])))
        if size > settled:
            calls.append(self._reset(self._gradients[settled:size], constant[settled:size]))
        entry, source = 0, len(self.partials)
        for level in plan.levels:
            gradients = self._gradients[entry : entry + len(level)]
            entry += len(level)
            if len(level.varying.values):
                products = self._sources[source : source + len(level)]
                source += len(level)
                calls += level.varying.bind(self._sources, gradients)
                calls.append(gather(self.partials, level.rows, products))
                calls.append(self._times(products, gradients, self._graph.branches[level.rows]))
        return calls + plan.outputs.varying.bind(self._sources, self._jacobian)

    def _bind_weights(self) -> list[Call]:
        """The reverse sweep: adjoints of the slots, then each second partial's weight."""
        graph = self._graph
        self._multipliers = np.zeros(len(graph.outputs))
        self._weights = np.zeros(len(self._second_partials))
        adjoints, of_arguments = np.zeros(graph.slots), np.zeros(len(graph.arguments))
        calls: list[Call] = [(adjoints.fill, (0.0,))]
        calls += self._to_outputs.transposed.bind(self._multipliers, adjoints)
        # The first level feeds only variables, whose adjoints are not needed.
        for level, affine in zip(graph.levels[:0:-1], self._affine[:0:-1], strict=True):
            rows, local = level.arguments, of_arguments[level.arguments]
            calls.append(gather(adjoints, graph.owners[rows], local))
            calls.append(self._times(local, self.partials[rows], graph.within_branches[rows]))
            calls += affine.transposed.bind(local, adjoints)
        calls.append(gather(adjoints, graph.owners[graph.pairs[0]], self._weights))
        shielded = graph.within_branches[graph.pairs[0]]
        calls.append(self._times(self._weights, self._second_partials, shielded))
        return calls

    def _bind_terms(self, plan: HessianPlan) -> list[Call]:
        self._hessian = np.zeros(len(plan.rows))
        calls: list[Call] = [(self._hessian.fill, (0.0,))]
        calls += plan.fixed.bind(self._weights, self._hessian)
        if plan.terms.size:
            terms, factor = np.zeros((2, plan.terms.shape[1]))
            calls.append(gather(self._weights, plan.terms[0], terms))
            shielded = self._graph.within_branches[self._graph.pairs[0]][plan.terms[0]]
            for entries in plan.terms[1:]:
                calls.append(gather(self._gradients, entries, factor))
                calls.append(self._times(terms, factor, shielded))
            calls += plan.varying.bind(terms, self._hessian)
        return calls
