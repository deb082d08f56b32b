"""What the pattern of the Jacobian says: which equation gives which variable, and in what order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..._problem.arrays import Bools, Ints, graph_of
from ..._problem.problem import Problem


@dataclass(frozen=True)
class Incidence:
    """Which of some unknowns occur in which of some equations. Numbers are the problem's own."""

    rows: Ints
    columns: Ints
    equations: Bools
    unknowns: Bools

    @classmethod
    def of(cls, problem: Problem, unknowns: Bools | bool = True) -> Incidence:
        pattern, equations = problem.jacobian_plan.outputs, problem.equations
        unknowns = unknowns & problem.movable
        kept = np.append(equations, False)[pattern.rows] & unknowns[pattern.columns]
        return cls(pattern.rows[kept], pattern.columns[kept], equations, unknowns)

    @property
    def transposed(self) -> Incidence:
        return Incidence(self.columns, self.rows, self.unknowns, self.equations)

    def matching(self, tiers: Ints | None = None) -> Ints:
        """For each variable its equation, or -1. Variables of a lower tier get theirs first."""
        shape, found = (len(self.equations), len(self.unknowns)), None
        tiers = np.zeros(shape[1], dtype=int) if tiers is None else tiers
        for tier in np.unique(tiers):
            kept = tiers[self.columns] <= tier
            graph = graph_of(self.rows[kept], self.columns[kept], shape)
            wider = csgraph.maximum_bipartite_matching(graph, "row").astype(np.intp)
            found = wider if found is None else _merged(found, wider, shape[0])
        assert found is not None
        return found

    def parts(self) -> Ints:
        """For each variable, a label that it shares with those that equations link it to."""
        n, size = len(self.unknowns), len(self.unknowns) + len(self.equations)
        graph = graph_of(n + self.rows, self.columns, (size, size))
        return csgraph.connected_components(graph, directed=False)[1][:n]

    def undetermined(self, matching: Ints) -> Bools:
        """The unknowns that some greatest matching leaves without an equation."""
        n, partner = len(self.unknowns), inverse(matching, len(self.equations))
        spare = np.flatnonzero(self.unknowns & (matching < 0))
        found, kept = np.zeros(n + 1, dtype=bool), partner[self.rows] >= 0
        if len(spare):
            origins = np.concatenate([self.columns[kept], np.full(len(spare), n)])
            graph = graph_of(origins, np.append(partner[self.rows[kept]], spare), (n + 1, n + 1))
            found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
        return found[:n]


def inverse(matching: Ints, count: int) -> Ints:
    other = np.full(count, -1)
    other[matching[matching >= 0]] = np.flatnonzero(matching >= 0)
    return other


def _merged(first: Ints, wider: Ints, rows: int) -> Ints:
    """As large as `wider`, and with every variable of `first` (Mendelsohn and Dulmage)."""
    n, both = len(first), np.concatenate([first, wider])
    edges = np.flatnonzero(both >= 0)
    graph = graph_of(edges % n, n + both[edges], (n + rows, n + rows))
    paths = csgraph.connected_components(graph, directed=False)[1][:n]
    return np.where(np.isin(paths, paths[(first >= 0) & (wider < 0)]), first, wider)


@dataclass(frozen=True)
class Order:
    """Pairs of an equation and a variable, by level. A block needs only those of lower levels."""

    rows: Ints
    columns: Ints
    blocks: Ints
    levels: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, index: slice | Ints | Bools) -> Order:
        return Order(self.rows[index], self.columns[index], self.blocks[index], self.levels[index])

    @classmethod
    def of(cls, incidence: Incidence, matching: Ints) -> Order:
        columns = np.flatnonzero(matching >= 0)
        rows, count = matching[columns], len(columns)
        if not count:
            return cls(rows, columns, rows, rows)
        user = inverse(rows, len(incidence.equations))[incidence.rows]
        used = inverse(columns, len(matching))[incidence.columns]
        user, used = user[(kept := (user >= 0) & (used >= 0))], used[kept]
        graph = graph_of(user, used, (count, count))
        size, blocks = csgraph.connected_components(graph, connection="strong")
        levels = _levels(blocks[used].astype(np.int64), blocks[user].astype(np.int64), size)[blocks]
        return cls(rows, columns, blocks, levels).take(np.lexsort((blocks, levels)))


def _levels(before: Ints, after: Ints, count: int) -> Ints:
    """The longest path to each block.

    SciPy numbers a block after all that it needs. So if an edge costs twice the difference of its
    numbers less 1, every cost is positive, and the cheapest path is the one with most edges.
    """
    before, after = np.divmod(np.unique((before * count + after)[before < after]), count)
    every = np.arange(count)
    origins, ends = np.append(before, np.full(count, count)), np.append(after, every)
    costs = np.append(2 * (after - before) - 1, 2 * every + 1)
    graph = graph_of(origins, ends, (count + 1, count + 1), costs.astype(float))
    return 2 * every + 1 - csgraph.dijkstra(graph, indices=count)[:count].astype(int)


@dataclass(frozen=True)
class Singularity:
    """The parts of a system that have too many equations, and too few (Dulmage and Mendelsohn)."""

    surplus_rows: Ints
    surplus: int  # how many too many
    loose_columns: Ints
    lacking: int

    @classmethod
    def of(cls, problem: Problem) -> Singularity:
        incidence = Incidence.of(problem)
        matching = incidence.matching()
        matched, partners = int((matching >= 0).sum()), inverse(matching, problem.m)
        return cls(
            np.flatnonzero(incidence.transposed.undetermined(partners)),
            int(incidence.equations.sum()) - matched,
            np.flatnonzero(incidence.undetermined(matching)),
            int(incidence.unknowns.sum()) - matched,
        )
