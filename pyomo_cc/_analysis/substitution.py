"""Copy Pyomo expressions with stand-ins for some of their leaves. Nothing here recurses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.kernel.expression import expression as named_expression

from .._problem.arrays import ranges


class Forest:
    """All the parts of some expressions, breadth first. A shared node is opened once."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.parts = parts = list(roots)
        self._nodes, self._starts = nodes, starts = list[int](), list[int]()
        leaves, compounds, seen = set(native_types), {tuple}, set[int]()
        for item in parts:
            if (kind := item.__class__) in leaves:
                continue
            if kind not in compounds:
                (compounds if getattr(item, "is_expression_type", bool)() else leaves).add(kind)
                if kind in leaves:
                    continue
            if (key := id(item)) not in seen:
                seen.add(key)
                nodes.append(key)
                starts.append(len(parts))
                parts += item if kind is tuple else item.args

    def above(self, leaves: Iterable[int]) -> set[int]:
        """The `id` of each node that holds one of the leaves with these."""
        keys = np.fromiter(map(id, self.parts), np.int64, len(self.parts))
        order, nodes = keys.argsort(), np.array(self._nodes, np.int64)
        keys, owners = keys[order], np.searchsorted(self._starts, order, "right") - 1
        found, level = np.zeros(len(nodes) + 1, bool), np.fromiter(leaves, np.int64)
        found[-1] = True  # stands for the roots' owner
        while len(level):
            first = keys.searchsorted(level)
            parents = owners[ranges(first, keys.searchsorted(level, "right") - first)[0]]
            parents = np.unique(parents[~found[parents]])
            found[parents], level = True, nodes[parents]
        return set(nodes[found[:-1]].tolist())


class Substitution:
    """For these roots and their parts. Each node is copied once."""

    def __init__(self, roots: Iterable[Any], old: Sequence[Any], new: Sequence[Any]) -> None:
        self._new = dict(zip(map(id, old), new, strict=True))
        self._forest = Forest(roots)  # it keeps the nodes, so their `id`s stay their own
        self._changing = self._forest.above(self._new) | self._new.keys()

    def changes(self, item: Any) -> bool:
        return id(item) in self._changing

    def __call__(self, root: Any) -> Any:
        new, changing, path = self._new, self._changing, [root] * self.changes(root)
        while path:
            if id(node := path[-1]) in new:
                path.pop()
                continue
            parts = node.args
            if waiting := [each for each in parts if id(each) in changing and id(each) not in new]:
                path += waiting
            else:
                new[id(path.pop())] = _copy(node, [new.get(id(each), each) for each in parts])
        return new.get(id(root), root)

    def changing_terms(self, root: Any, subtracted: Any = None) -> Any:
        """Their difference, less the terms of the outer sums that stay the same."""
        terms, changing = [], self._changing
        pending = [pair for pair in ((1.0, root), (-1.0, subtracted)) if id(pair[1]) in changing]
        while pending:
            factor, item = pending.pop()
            if isinstance(item, pyomo_expr.SumExpression):
                pending += [(factor, each) for each in item.args if id(each) in changing]
            elif isinstance(item, pyomo_expr.NegationExpression):
                pending.append((-factor, item.args[0]))
            elif _is_multiple(item):
                pending.append((factor * item.args[0], item.args[1]))
            else:
                terms.append(pyomo_expr.ProductExpression((factor, self(item))))
        return terms[0] if len(terms) == 1 else pyomo_expr.SumExpression(terms or [0.0])


def _is_multiple(item: Any) -> bool:
    is_product = isinstance(item, pyomo_expr.ProductExpression)
    return is_product and item.args[0].__class__ in native_numeric_types


def _copy(node: Any, parts: list[Any]) -> Any:
    if isinstance(node, pyomo_expr.SumExpression):
        return pyomo_expr.SumExpression(parts)
    if isinstance(node, pyomo_expr.ProductExpression):
        return pyomo_expr.ProductExpression((*parts,))
    if node.is_named_expression_type():
        return named_expression(parts[0])
    if isinstance(node, MaxExpression | MinExpression):  # the compiler takes only constant ones
        best, *others = parts
        for other in others:
            then, otherwise = (other, best) if isinstance(node, MaxExpression) else (best, other)
            best = pyomo_expr.Expr_if(best <= other, then, otherwise)
        return best
    return node.create_node_with_local_data((*parts,))
