"""Put the report of a search together."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from .._analysis.solved import Solved, SolveOther
from .._launch.history import History
from .._launch.launcher import LaunchRecord
from .._local.protocol import Outcome
from .._model.checks import some_names
from .._model.compiler import CompiledModel
from .._proofs.quick import Proof
from .._search.conclusion import Conclusion
from .._search.multistart.optima import distinct_optima
from .doubts import doubt_of, doubts_of_relaxation
from .iterations import Iterations
from .launch import IterationPlot, Launch
from .points import Values, most_violated, user_objective
from .solve import Report

if TYPE_CHECKING:
    from .._search.multistart.launches import Course

_UNCHECKED = {
    "curvature": "The curvature was not checked, as the model is too large. If the start lies on "
    "a plane of symmetry, this may be a saddle: start a little way off it."
}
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
    history: History,
    end: Conclusion,
    found: Course | None,
    solve_other: SolveOther,
) -> Report:
    solved = end.result.outcome.converged
    tally = (
        found.tally
        if found and found.tally.optima and history.instance.problem.has_objective
        else None
    )
    launches = tuple(_launch(compiled, record) for record in history.launches)
    doubts = tuple(doubt_of(compiled, each) for each in end.doubts)
    if solved and history.instance.options.verify:
        doubts += tuple(doubts_of_relaxation(compiled, end.best.x))
    return Report(
        solved,
        end.result.outcome,
        user_objective(compiled, end.best.objective),
        end.best.violation,
        launches,
        tuple(launches[k] for k in distinct_optima(history)),
        ()
        if solved
        else most_violated(compiled, end.best.x, history.instance.judge.allowed(end.best.x)),
        "" if solved else _advice(compiled, history, end),
        doubts,
        0.0,
        history.proof.kind if history.proof else None,
        tally.reached if tally else None,
        tally.improved_at if tally else None,
        partial(_conflict, compiled.constraints, history.proof),
        _plot(compiled, found, launches),
        getattr(history.instance.solver, "description", history.instance.solver.name),
        tuple(_UNCHECKED[name] for name in end.best.unchecked),
        _values=Values.of(compiled, end.best.x),
        _solved=solved_of(compiled, history, end, solve_other),
    )


def solved_of(
    compiled: CompiledModel, history: History, end: Conclusion, solve_other: SolveOther
) -> Solved:
    x = end.best.x
    return Solved(
        compiled,
        end.result.outcome,
        x,
        end.result.multipliers if end.result.outcome.converged else None,
        history.instance.judge.tolerances.absolute,
        end.best.is_feasible,
        history.proof,
        frozenset(each.kind for each in end.doubts),
        sum(each.result.iterations for each in history.launches),
        solve_other,
    )


def _plot(compiled: CompiledModel, found: Course | None, launches: tuple[Launch, ...]) -> Any:
    if not (found and found.clustering):
        return IterationPlot(launches)
    from .canvas import Plane
    from .clusters import ClusterPlot

    return ClusterPlot(found.clustering, Plane.of(compiled))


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
        Iterations.of(compiled, record.rows),
        _values=Values.of(compiled, result.x),
    )


def _advice(compiled: CompiledModel, history: History, end: Conclusion) -> str:
    from .._search.culprit import culprit

    if end.result.outcome is Outcome.interrupted:
        return "cc_callback ended the solve; load() on this report sets its best point."
    if history.proof and end.result.outcome is not Outcome.too_few_degrees_of_freedom:
        is_linear = not compiled.problem.nonlinear[history.proof.rows].any()
        which = (
            "linear constraints" if is_linear and history.proof.kind == "linear" else "constraints"
        )
        return (
            f"The {which} and bounds contradict each other, so no start can help. "
            "pyomo_cc.check_feasibility(model) names the bounds involved too."
        )
    outcome = end.result.outcome
    advice = _ADVICE.get(outcome, _SCALE)
    if outcome not in _BLAMELESS and (found := culprit(history, end.best.x, outcome)):
        name = some_names([[*compiled.constraints, *compiled.objectives][found.row]])
        blame = _BLAME[found.kind].format(name=name, operator=found.operator)
        advice = f"{blame} {advice}" if outcome in _ADVICE else blame
    if end.best.is_feasible:
        return f"The model is feasible; load() on this report sets such a point. {advice}"
    return f"{advice} {_CHECK}"
