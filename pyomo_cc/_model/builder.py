"""Collect variables, nodes and affine forms, each stored once, and sort them into a graph."""

from __future__ import annotations

from itertools import groupby
from math import isfinite
from typing import Any

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, Ints, ranges
from .._problem.graph import Affine, Graph, lay_out
from .._problem.operators import Operator, operator

# An affine form: coefficients by the id of a variable or node. The constant is under `ONE`.
Form = dict[int, float]
ONE = 0


class NotANumber(ValueError):
    """A constant part of an expression is undefined or infinite."""


class _Table:
    """Forms as rows of flat lists."""

    def __init__(self) -> None:
        self.ids: list[int] = []
        self.coefficients: list[float] = []
        self.ends = [0]

    def add(self, form: Form) -> None:
        if not isfinite(sum(form.values())):
            raise NotANumber
        self.ids += form
        self.coefficients += form.values()
        self.ends.append(len(self.ids))

    def arrays(self) -> tuple[Ints, Floats, Ints]:
        return np.array(self.ids, int), np.array(self.coefficients, float), np.array(self.ends)


class Builder:
    """Variables, nodes and argument forms all draw their ids from one sequence."""

    def __init__(self) -> None:
        self.depths = [0]  # by id; 0 for a variable or a form that is linear
        self._variables: list[int] = []
        self._known: dict[Any, int] = {}
        self._nodes: dict[tuple[int, Any], list[int]] = {}  # each node's id, then its arguments'
        self._forms, self._form_ids = _Table(), list[int]()
        self._outputs = _Table()

    def variable(self) -> int:
        self._variables.append(new := len(self.depths))
        self.depths.append(0)
        return new

    def argument(self, form: Form) -> int:
        """The id under which a node refers to this form."""
        if len(form) == 1:
            ((only, coefficient),) = form.items()
            if coefficient == 1:
                return only
        key = (*form, None, *form.values())
        found = self._known.get(key)
        if found is None:
            self._forms.add(form)
            depths, depth = self.depths, 0
            found = self._known[key] = len(depths)
            self._form_ids.append(found)
            for term in form:  # several times quicker than `max` for a few terms
                if depths[term] > depth:
                    depth = depths[term]
            depths.append(depth)
        return found

    def node(self, key: tuple[Any, ...]) -> int:
        """The id of the node `(operator or its name, argument id, ...)`."""
        found = self._known.get(key)
        if found is None:
            depths = self.depths
            found = self._known[key] = len(depths)
            if len(key) == 2:
                depth = depths[key[1]] + 1
            elif len(key) == 3:
                first, second = depths[key[1]], depths[key[2]]
                depth = (first if first > second else second) + 1
            else:
                depth = max(map(depths.__getitem__, key[1:])) + 1
            depths.append(depth)
            members = self._nodes.get((depth, key[0]))
            if members is None:
                members = self._nodes[depth, key[0]] = []
            members.append(found)
            members += key[1:]
        return found

    def output(self, form: Form) -> None:
        self._outputs.add(form)

    def graph(self) -> Graph:
        slots, arguments = [np.array(self._variables, dtype=int)], [np.empty(0, dtype=int)]
        layout: list[list[tuple[Operator, int]]] = []
        for _, keys in groupby(sorted(self._nodes, key=lambda key: key[0]), lambda key: key[0]):
            layout.append([])
            for key in keys:
                kind = operator(key[1]) if isinstance(key[1], str) else key[1]
                members = np.array(self._nodes[key]).reshape(-1, 1 + kind.arity).T
                layout[-1].append((kind, members.shape[1]))
                slots.append(members[0])
                arguments.append(members[1:].ravel())
        order = np.concatenate(slots)
        numbers = np.zeros(len(self.depths), dtype=np.int32)
        numbers[order] = np.arange(len(order))
        n = len(self._variables)
        return Graph(
            n,
            lay_out(n, layout),
            _affine(*self._argument_rows(np.concatenate(arguments)), numbers, len(order)),
            _affine(*self._outputs.arrays(), numbers, len(order)),
        )

    def _argument_rows(self, arguments: Ints) -> tuple[Ints, Floats, Ints]:
        """Spell out each argument: a stored form, or the bare id with coefficient 1."""
        ids, coefficients, ends = self._forms.arrays()
        every = np.arange(len(self.depths))
        starts, counts = len(ids) + every, np.ones_like(every)
        starts[self._form_ids], counts[self._form_ids] = ends[:-1], np.diff(ends)
        entries, _ = ranges(starts[arguments], counts[arguments])
        return (
            np.concatenate([ids, every])[entries],
            np.concatenate([coefficients, np.ones(len(every))])[entries],
            np.concatenate([[0], counts[arguments].cumsum()]),
        )


def _affine(ids: Ints, coefficients: Floats, ends: Ints, numbers: Ints, width: int) -> Affine:
    height = len(ends) - 1
    constant = ids == ONE
    offsets = np.zeros(height)
    offsets[ends.searchsorted(np.flatnonzero(constant), "right") - 1] = coefficients[constant]
    kept = ~constant & (coefficients != 0)
    pointers = np.concatenate([[0], kept.cumsum()])[ends].astype(np.int32)
    matrix = sparse.csr_array((coefficients[kept], numbers[ids[kept]], pointers), (height, width))
    return Affine(matrix, offsets)
