"""After a failure, the constraint and the operator that are to blame, where one is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._heuristics.forms import nonsmooth_terms
from .._launch.history import History
from .._local.protocol import BREAKDOWNS, Outcome
from .._problem.arrays import Floats, Ints
from .._problem.graph import Graph
from .._problem.nonsmooth import complementary_rows, divisors, has_edges, has_kinks, norms
from .._problem.undefined import first_fault
from .._starts.plateaus import saturated

_WRITTEN = {"if": "Expr_if", "fixed_power": "power", "fourth": "power", "exponential": "power"}
_WRITTEN |= {"reciprocal": "division", "divide": "division"}


class Culprit(NamedTuple):
    kind: str
    row: int  # the objective is last
    operator: str


def culprit(history: History, x: Floats, outcome: Outcome) -> Culprit | None:
    """`x` is the best point. Where that is infeasible, only violated constraints are blamed."""
    problem = history.instance.problem
    rows = history.instance.judge.violated(x)
    fault = first_fault(problem, x)
    has_values = np.isfinite(problem.evaluator.values(x)).all()
    if fault and (outcome is Outcome.invalid_number or not has_values):
        return Culprit("undefined", *fault)
    blamed = rows if len(rows) else np.arange(problem.m + 1)
    used = problem.graph.reached(None, problem.graph.outputs.take(blamed))
    for kind, arguments in _suspects(history, x, rows):
        slots = problem.graph.owners[arguments]
        for slot in slots[used[slots]][:1]:
            return Culprit(kind, _user(problem.graph, slot, blamed), _name(problem.graph, slot))
    for row in np.intersect1d(blamed, complementary_rows(problem))[:1]:
        return Culprit("complementarity", int(row), "product")
    return _strayed(history) if outcome in (*BREAKDOWNS, Outcome.invalid_number) else None


def _strayed(history: History) -> Culprit | None:
    """What was undefined where a launch first left the functions' domain."""
    points = (each.result.undefined_at for each in history.launches)
    faults = (
        first_fault(history.instance.problem, x)
        for x in points
        if x is not None and np.isfinite(x).all()
    )
    return next((Culprit("undefined", *fault) for fault in faults if fault), None)


def _suspects(history: History, x: Floats, violated: Ints) -> Iterator[tuple[str, Ints]]:
    """Kinds of trouble, the surest first, each with an argument of every node that has it."""
    problem, graph = history.instance.problem, history.instance.problem.graph
    yield "jump", graph.argument_rows(0, "floor", "ceil")
    if has_kinks(graph) or has_edges(graph):
        terms = nonsmooth_terms(history.instance, x)
        gaps, then, _ = terms.switches
        yield "jump", then[terms.jumps]
        yield "kink", then[terms.is_near(gaps)]
        kinks = np.append(graph.argument_rows(0, "abs"), norms(graph))
        yield "kink", kinks[terms.is_near(kinks)]
        yield "root", terms.steep
    if len(violated):
        yield "flat", saturated(problem, x)[0]
        yield "pole", divisors(graph, violated)


def _user(graph: Graph, slot: int, rows: Ints) -> int:
    """The first of these outputs that depends on the slot."""
    while len(rows) > 1:
        half = rows[: len(rows) // 2]
        rows = half if graph.reached(None, graph.outputs.take(half))[slot] else rows[len(half) :]
    return int(rows[0])


def _name(graph: Graph, slot: int) -> str:
    name = next(each.operator.name for each in graph.groups if slot < each.slots.stop)
    return _WRITTEN.get(name, name)
