"""Each constraint's second derivative along its own gradient, for all constraints at once.

Every row has its own direction, so a node that several rows share is followed once for each:
the sweep runs over (row, slot) *visits*, with the partials that the evaluator already holds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, multiply_or_zero, ranges, row_entries
from .graph import Graph, Group
from .jacobian import Gradients


@dataclass(frozen=True)
class _Stage:
    """The visits to one group's nodes."""

    group: Group
    visits: Ints
    nodes: Ints  # counted within the group
    arguments: dict[int, sparse.csr_array]  # from all visits to each varying argument


class Curvature:
    def __init__(self, graph: Graph, jacobian: Gradients) -> None:
        self._graph, self._height = graph, len(graph.outputs)
        self._keys = self._find_visits()
        self._seeds = self._keys.searchsorted(jacobian.columns * self._height + jacobian.rows)
        self._stages = [self._stage(group) for group in graph.groups if group.operator.varying]
        rows, slots, values = row_entries(graph.outputs.matrix, 0, self._height)
        self._outputs = self._map(rows, slots * self._height + rows, values, self._height)

    @np.errstate(all="ignore")
    def along(self, directions: Floats, partials: Floats, second_partials: Floats) -> Floats:
        """`d.T @ Hessian @ d` for every output, with each `d` laid out like the Jacobian."""
        slope, bend = np.zeros((2, len(self._keys), *directions.shape[1:]))
        slope[self._seeds] = directions
        for stage in self._stages:
            group, nodes = stage.group, stage.nodes
            slopes = {k: matrix @ slope for k, matrix in stage.arguments.items()}
            for k, matrix in stage.arguments.items():
                partial = partials[group.argument(k)][nodes]
                slope[stage.visits] += _product(partial, slopes[k])
                bend[stage.visits] += _product(partial, matrix @ bend)
            for index, (i, j) in enumerate(group.operator.pairs):
                second = second_partials[group.pair(index)][nodes]
                bend[stage.visits] += (1 if i == j else 2) * second * slopes[i] * slopes[j]
        return self._outputs @ bend

    def _find_visits(self) -> Ints:
        """Sorted keys `slot * height + row` of the slots that each row's derivative uses."""
        graph = self._graph
        varying = np.flatnonzero(graph.varying)
        owners = sparse.csr_array(
            (np.ones(len(varying)), (graph.owners[varying], varying)),
            (graph.slots, len(graph.arguments)),
        )
        uses = (owners @ abs(graph.arguments.matrix)).astype(bool)
        frontier, keys = graph.outputs.matrix.astype(bool), [np.empty(0, dtype=np.int64)]
        while frontier.nnz:
            found = frontier.tocoo()
            keys.append(found.col.astype(np.int64) * self._height + found.row)
            frontier = frontier @ uses
        return np.unique(np.concatenate(keys))

    def _stage(self, group: Group) -> _Stage:
        span = np.array([group.slots.start, group.slots.stop]) * self._height
        visits = np.arange(*self._keys.searchsorted(span))
        slots, rows = np.divmod(self._keys[visits], self._height)
        nodes, matrix = slots - group.first_slot, self._graph.arguments.matrix
        arguments = {}
        for k in group.operator.varying:
            argument = group.argument(k).start + nodes
            starts = matrix.indptr[argument]
            entries, owner = ranges(starts, matrix.indptr[argument + 1] - starts)
            keys = matrix.indices[entries].astype(np.int64) * self._height + rows[owner]
            arguments[k] = self._map(owner, keys, matrix.data[entries], len(visits))
        return _Stage(group, visits, nodes, arguments)

    def _map(self, rows: Ints, keys: Ints, values: Floats, height: int) -> sparse.csr_array:
        columns = self._keys.searchsorted(keys)
        return sparse.csr_array((values, (rows, columns)), (height, len(self._keys)))


def _product(guard: Floats, other: Floats) -> Floats:
    multiply_or_zero(guard, other, out := np.empty_like(other))
    return out
