"""Put the report of a search together."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._analysis.solved import Solved, SolveOther
from .._local.protocol import Outcome
from .._model.checks import some_names
from .._model.compiler import CompiledModel
from .._proofs.quick import Proof
from .._search.conclusion import Conclusion
from .._search.culprit import culprit
from .._search.launcher import LaunchRecord
from .._search.multistart.launches import Course
from .._search.multistart.optima import distinct_optima
from .._search.search import Search
from .canvas import Plane
from .clusters import ClusterPlot
from .doubts import doubt_of, doubts_of_relaxation
from .launch import Launch
from .points import Values, most_violated, user_objective
from .solve import Report

_CHECK = "pyomo_cc.check_feasibility(model) tells whether the start or the model is at fault."
_SCALE = "Scale the model so that its Vars and Constraints are of order 1, or give start values."
_ADVICE = {
    Outcome.locally_infeasible: "This is no proof that the model is infeasible.",
    Outcome.diverging: "The objective may be unbounded: look for a missing bound or constraint.",
    Outcome.iteration_limit: "Raise max_iter, or call load() on this report and solve again.",
    Outcome.cpu_time_limit: "Raise the time limit, or call load() on this report and solve again.",
    Outcome.time_limit: "Raise the time limit, or call load() on this report and solve again.",
    Outcome.invalid_number: "A function or derivative is undefined: bound the Vars inside logs, "
    "roots, powers and divisors, or give start values.",
    Outcome.too_few_degrees_of_freedom: "There are more equations than free Vars: deactivate "
    "some, or unfix Vars.",
    Outcome.invalid_option: "The local solver refused its options; tee=True shows why.",
}
_BLAMELESS = Outcome.too_few_degrees_of_freedom, Outcome.invalid_option, Outcome.invalid_problem
_BLAME = {
    "undefined": "In {name}, {operator} has no value.",
    "jump": "In {name}, {operator} makes a jump, which no slope shows and which can skip over "
    "every solution. Solve each piece apart, or use a binary Var and a MINLP solver.",
    "kink": "In {name}, the search ends at the kink of {operator}. State that with a Var and two "
    "inequalities, or smooth it.",
    "root": "In {name}, the {operator} is at the edge of its domain, where its slope or "
    "curvature is infinite. Bound its argument away from there.",
    "flat": "In {name}, the {operator} has gone flat, so it shows no way to go. Give its Vars "
    "values or bounds near the solution.",
    "pole": "In {name}, the {operator} has a pole, which no launch can cross. Give its Vars "
    "values or bounds on the side that you mean.",
    "complementarity": "{name} holds a product to 0. Fix the factor that is meant to be 0.",
}


def solve_report(
    compiled: CompiledModel,
    search: Search,
    end: Conclusion,
    found: Course | None,
    solve_other: SolveOther,
) -> Report:
    solved, clustering = end.result.outcome.converged, found.clustering if found else None
    tally = found.tally if found and found.tally.optima and search.problem.has_objective else None
    launches = tuple(_launch(compiled, record) for record in search.records)
    doubts = tuple(doubt_of(compiled, each) for each in end.doubts)
    if solved and search.options.verify:
        doubts += tuple(doubts_of_relaxation(compiled, end.best.x))
    return Report(
        solved,
        end.result.outcome,
        user_objective(compiled, end.best.objective),
        end.best.violation,
        launches,
        tuple(launches[k] for k in distinct_optima(search)),
        () if solved else most_violated(compiled, end.best.x, search.allowed(end.best.x)),
        "" if solved else _advice(compiled, search, end),
        doubts,
        0.0,
        search.proof.kind if search.proof else None,
        tally.reached if tally else None,
        tally.improved_at if tally else None,
        partial(_conflict, compiled.constraints, search.proof),
        ClusterPlot(clustering, Plane.of(compiled)) if clustering else None,
        _values=Values.of(compiled, end.best.x),
        _solved=solved_of(compiled, search, end, solve_other),
    )


def solved_of(
    compiled: CompiledModel, search: Search, end: Conclusion, solve_other: SolveOther
) -> Solved:
    x = end.best.x
    return Solved(
        compiled,
        end.result.outcome,
        x,
        end.result.multipliers if end.result.outcome.converged else None,
        search.tolerance,
        search.is_feasible(end.best),
        search.proof,
        frozenset(each.kind for each in end.doubts),
        sum(each.result.iterations for each in search.records),
        solve_other,
    )


def _conflict(constraints: list[Any], proof: Proof | None) -> tuple[Any, ...]:
    return tuple(constraints[k] for k in proof.conflict()) if proof else ()


def _launch(compiled: CompiledModel, record: LaunchRecord) -> Launch:
    start, result = record.plan, record.result
    return Launch(
        start.origin,
        start.violation_before,
        start.violation_after,
        result.outcome,
        result.iterations,
        result.evaluations,
        user_objective(compiled, record.end.objective),
        record.end.violation,
        record.seconds,
        _values=Values.of(compiled, result.x),
    )


def _advice(compiled: CompiledModel, search: Search, end: Conclusion) -> str:
    if search.proof and end.result.outcome is not Outcome.too_few_degrees_of_freedom:
        which = "linear constraints" if search.proof.kind == "linear" else "constraints"
        return (
            f"The {which} and bounds contradict each other, so no start can help. "
            "pyomo_cc.check_feasibility(model) names the bounds involved too."
        )
    outcome = end.result.outcome
    advice = _ADVICE.get(outcome, _SCALE)
    if outcome not in _BLAMELESS and (found := culprit(search, end.best.x, outcome)):
        name = some_names([[*compiled.constraints, *compiled.objectives][found.row]])
        blame = _BLAME[found.kind].format(name=name, operator=found.operator)
        advice = f"{blame} {advice}" if outcome in _ADVICE else blame
    if search.is_feasible(end.best):
        return f"The model is feasible; load() on this report sets such a point. {advice}"
    return f"{advice} {_CHECK}"
