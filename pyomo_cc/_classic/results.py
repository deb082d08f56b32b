"""Build and load the results that the `ipopt` executable's solution file would give."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverResults

from .._call.suffixes import bound_suffixes, duals, import_suffixes, restorer
from .._local.protocol import LocalResult
from .._model.compiler import CompiledModel
from .._process.loading import paused_collector
from .._process.signals import undo_if_interrupted
from .._pyomo_solvers.endings import COLON, ENDINGS, message_of


def make_results(
    compiled: CompiledModel, result: LocalResult, solver: str, suffixes: Sequence[str]
) -> SolverResults:
    (kind, code, _), message = ENDINGS[result.outcome], message_of(result)
    results = SolverResults()
    results.problem.number_of_objectives = len(compiled.objectives)
    results.problem.number_of_constraints = len(compiled.constraints)
    results.problem.number_of_variables = len(compiled.variables)
    results.solver.status, results.solver.termination_condition = kind.status, kind.termination
    results.solver.message = message if code is None else f"{solver}{COLON}{message}"
    if code is not None:
        results.solver.id = code
    results.solver.error_rc = 0
    if kind.solution is not None:
        solution = results.solution.add()
        solution.status, solution.status_description = kind.solution, kind.description
        solution.message = results.solver.message
        with paused_collector():
            _fill(solution, compiled, result, suffixes)
    return results


def _fill(
    solution: Any, compiled: CompiledModel, result: LocalResult, suffixes: Sequence[str]
) -> None:
    def wanted(name: str) -> bool:
        return any(re.match(pattern, name) for pattern in suffixes)

    entries = [{"Value": number} for number in result.x.tolist()]
    solution.variable.update(zip(_labels("v", entries), entries, strict=True))
    if result.multipliers is None:
        return
    if wanted("dual"):
        found = enumerate(duals(compiled, result.multipliers).tolist())
        solution.constraint.update(
            {f"c{k}": {"Dual": dual} for k, dual in found if not math.isnan(dual)}
        )
    for name, values in bound_suffixes(compiled, result.multipliers).items():
        if wanted(name):
            for k in np.flatnonzero(~np.isnan(values)):
                entries[k][name] = float(values[k])


def _labels(letter: str, items: Sequence[Any]) -> list[str]:
    return [f"{letter}{k}" for k in range(len(items))]


def deliver(compiled: CompiledModel, results: SolverResults, load: bool) -> None:
    """Load the solution, or else attach what `load_from` and `load_solution` will need."""
    model, symbols = compiled.model, SymbolMap()
    with paused_collector():
        undo_if_interrupted(restorer(compiled, import_suffixes(model).values()))
        named = {"v": compiled.variables, "c": compiled.constraints, "o": compiled.objectives}
        is_dropped = load and len(results.solution) and not isinstance(model, IBlock)
        if is_dropped and not results.solution(0).constraint:  # the map goes after the load
            del named["c"]
        for letter, components in named.items():
            # The labels are new, so the checks of `addSymbols` would be wasted.
            labels = _labels(letter, components)
            symbols.bySymbol.update(zip(labels, components, strict=True))
            symbols.byObject.update(zip(map(id, components), labels, strict=True))
        if isinstance(model, IBlock):
            _deliver_to_kernel(model, results, symbols, load)
            return
        results._smap, results._smap_id = symbols, None
        if load:
            _solutions(model).load_from(results)
            results._smap = None
            results.solution.clear()


def _solutions(block: Any) -> Any:
    """Only a model has `solutions`; Pyomo's writers give a plain Block one in the same way."""
    from pyomo.core.base.PyomoModel import ModelSolutions

    if not hasattr(block, "solutions"):
        block.solutions = ModelSolutions(block)
    return block.solutions


def _deliver_to_kernel(model: Any, results: SolverResults, symbols: SymbolMap, load: bool) -> None:
    results._smap = None
    if len(results.solution):
        results.solution(0).symbol_map = symbols
        results.solution(0).default_variable_value = None
        if load:
            model.load_solution(results.solution(0))
    elif load:
        logging.getLogger("pyomo.opt").error("No solution is available")  # as with `ipopt`
