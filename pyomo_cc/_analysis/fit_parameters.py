"""Choose a fit's parameters: Vars that, with the equations, determine all the others."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core import expr as pyomo_expr
from scipy import sparse

from .._model.compiler import CompiledModel
from .._problem.arrays import Floats, Ints, diagonal
from .arguments import is_variable
from .kkt import Kkt, kkt_matrix

_INDEPENDENT = 1e-6, 1e-11  # how far from the span of the others a Var must be: best, and at least


def choose_parameters(
    compiled: CompiledModel, free: Ints, jacobian: sparse.csr_array, totals: list[int]
) -> Ints:
    """Positions in `free`. The Jacobian is scaled, and has independent rows in those variables."""
    m, n = jacobian.shape
    declared = _declaration_order(compiled)[free]
    if not m:
        return np.argsort(declared, kind="stable")
    kkt = Kkt(kkt_matrix(diagonal(np.ones(n)), jacobian), n, np.ones(n + m))
    forces = np.vstack([np.random.default_rng(0).normal(size=(n, n - m)), np.zeros((m, n - m))])
    basis = np.linalg.qr(kkt.solve(forces)[0][:n])[0]  # of the Jacobian's null space
    likeliest = np.lexsort([declared, *(key[free] for key in _unlikeliness(compiled, totals))])
    for least in _INDEPENDENT:
        if len(chosen := _first_independent(basis, likeliest, least)) == n - m:
            break
    return chosen[np.argsort(declared[chosen], kind="stable")]


def _first_independent(rows: Floats, order: Ints, least: float) -> Ints:
    """By Gram-Schmidt, twice over."""
    span, chosen = np.zeros((rows.shape[1],) * 2), list[int]()
    for k in order:
        rest, known = rows[k], span[: len(chosen)]
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > least:
            span[len(chosen)] = rest / length
            chosen.append(k)
            if len(chosen) == len(span):
                break
    return np.array(chosen, int)


def _unlikeliness(compiled: CompiledModel, totals: list[int]) -> list[Ints]:
    """Keys to sort by, the weightiest last.

    A parameter is not what one equation defines, as in `y == f(x)`. It has few namesakes, where a
    state has one for each time. Of copies in several blocks, it is the outermost.
    """
    variables, alone = compiled.variables, Counter[int]()
    for constraint in compiled.constraints:
        relation = getattr(constraint, "expr", None)
        if isinstance(relation, pyomo_expr.EqualityExpression):
            sides = [each for each in relation.args if is_variable(each) and not each.fixed]
            alone.update(map(id, sides) if len(sides) == 1 else ())
    is_defined = np.array([alone[id(each)] == 1 or _is_derivative(each) for each in variables])
    is_defined[totals] = True
    names = [_component(each).local_name for each in variables]
    namesakes = Counter(names)
    depths = np.array([_depth(each) for each in variables])
    return [depths, np.array([namesakes[name] for name in names]), is_defined]


def _component(variable: Any) -> Any:
    return variable.parent_component() if hasattr(variable, "parent_component") else variable


def _is_derivative(variable: Any) -> bool:
    return hasattr(_component(variable), "get_state_var")


def _depth(item: Any) -> int:
    depth = 0
    while (item := getattr(item, "parent_block", lambda: None)()) is not None:
        depth += 1
    return depth


def _declaration_order(compiled: CompiledModel) -> Ints:
    declared = compiled.model.component_data_objects(Var)
    places = {id(each): k for k, each in enumerate(declared)}
    return np.array([places.get(id(each), len(places)) for each in compiled.variables])


def find_control(parameters: list[Any]) -> Any:
    """The Var, if any, that is free to take its own value at many times."""
    components = [_component(each) for each in parameters]
    counts = Counter(map(id, components))
    for component in {id(each): each for each in components if counts[id(each)] > 2}.values():
        for each in component.index_set().subsets():
            is_time = hasattr(each, "get_finite_elements")
            if is_time and counts[id(component)] > len(component) / len(each):
                return component
    return None
