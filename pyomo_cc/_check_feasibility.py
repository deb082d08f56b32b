"""A feasible point, or why there is none."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Constraint, SOSConstraint

from ._analysis.suspects.investigation import Findings
from ._analysis.suspects.suspect import Suspect
from ._assessment.standard import Standard
from ._feasibility import refine
from ._feasibility.conflict import Conflict, find_conflict
from ._feasibility.decide import Inquiry
from ._feasibility.decision import Decision, Verdict
from ._forms.form import Form
from ._model.checks import some_names
from ._model.compiler import CompiledModel, compile_model
from ._model.guess import read_guess
from ._model.pyomo_check import fixed_variables, sides_at, violations
from ._options.declared import Options, is_given, parse_options
from ._problem.arrays import Floats
from ._problem.parts import holding
from ._problem.problem import Box
from ._process.clock import NEVER, Deadline
from ._process.signals import guarded
from ._report.display import counted
from ._report.feasibility import Bound, Details, Feasibility
from ._report.points import Values, most_violated
from ._report.suspects import Suspects
from ._solve_of_check import SolveOfCheck

_DEFAULTS = {"constraints": "all", "time_limit": 60}
_SEARCH_SHARE = 0.8  # of the time; the rest is kept for the conflict
_FILTER_SHARE = 0.8
_RESCALINGS = 4


@guarded
def check_feasibility(model: Any, **options: Any) -> Feasibility:
    """Find a point that satisfies the active constraints, or the constraints that clash.

    The model is left as it was. The keywords are the solver's options without `cc_`, and
    `weighting`, `tolerance` and `interior`. Unless given, `time_limit` is 60 seconds.
    """
    settings = parse_options({**_DEFAULTS, **options}, "check_feasibility")
    deadline = NEVER.within(settings.time_limit)
    try:
        compiled = compile_model(model, objective=False)
    except InfeasibleConstraintException as error:  # a Var is fixed outside its bounds
        values, details = Values(model, [], np.empty(0)), Details(str(error))
        found = Feasibility(Verdict.infeasible, inf, "bounds", _values=values, _details=details)
        return _blaming(found, "fixed", _fixed_outside(model))
    is_absolute, solve = is_given("tolerance", options), SolveOfCheck(compiled, settings)
    compiled = _uncrossed(compiled, settings.tolerance, is_absolute)
    if crossed := _crossed(compiled):
        variables = [each.variable for each in crossed.bounds[:1]]
        return _blaming(crossed, "crossed", [*variables, *crossed.conflict])
    standard = Standard(
        compiled.problem, read_guess(compiled).typical, settings.tolerance, is_absolute
    )
    found = _Check(compiled, standard, settings, deadline, solve).result()
    suspects = Suspects(lambda is_brief: solve.findings(found.verdict, found.point, is_brief))
    return replace(found, _suspects=suspects)


class _Check:
    """It goes on in a scaled form where the absolute tolerance has misjudged a point."""

    def __init__(
        self,
        compiled: CompiledModel,
        standard: Standard,
        settings: Options,
        deadline: Deadline,
        solve: SolveOfCheck,
    ) -> None:
        self._compiled, self._standard, self._solve = compiled, standard, solve
        self._settings, self._deadline = settings, deadline
        self._form, self._rescalings = Form(compiled.problem), 0

    def result(self) -> Feasibility:
        x, settings, deadline = self._compiled.start, self._settings, self._deadline
        while True:
            form = self._form
            inquiry = Inquiry(
                form.problem, form.point_in(x), settings, deadline.share(_SEARCH_SHARE)
            )
            found = inquiry.decide(settings.retries)
            x = form.point_out(found.x)
            if found.proof:
                return self._explained(found)
            if self._standard.met(x).all():
                return self._confirmed(x)
            if not self._rescale(x, found):
                break
        if settled := self._by_solve(x):
            return settled
        if found.verdict is Verdict.locally_infeasible:
            return self._explained(found)
        return self._undecided(x, self._why_undecided(x, found))

    def _by_solve(self, x: Floats) -> Feasibility | None:
        """With neither a point nor a proof, take what a solve has, so that the two agree."""
        deadline = self._deadline.share(1 - _SEARCH_SHARE)
        if deadline.passed or (solved := self._solve.solved(deadline)) is None:
            return None
        if solved.proof:
            decision = Decision(Verdict.infeasible, x, solved.proof.kind)
            rows = solved.proof.conflict()
            return _clash(self._compiled, Conflict(rows, rows[:0], decision, len(rows) == 1), x)
        x = self._compiled.problem.bounds.clip(self._solve.point_of(solved))
        is_found = self._settings.retries and self._standard.met(x).all()
        return self._confirmed(x) if is_found else None

    def _rescale(self, x: Floats, found: Decision) -> bool:
        if self._standard.is_given or self._rescalings == _RESCALINGS or self._deadline.passed:
            return False
        form = self._standard.form_at(x)
        # A search that has failed may have done so for rows too large for the tolerance.
        is_huge = not self._rescalings and (form.row_factors < 1).any()
        if found.verdict is not Verdict.feasible and not is_huge:
            return False
        self._form, self._rescalings = form, self._rescalings + 1
        return True

    def _confirmed(self, x: Floats) -> Feasibility:
        """The search relaxes integers, ignores SOS constraints and has an evaluator of its own."""
        compiled, settings, deadline = self._compiled, self._settings, self._deadline
        problem, variables = compiled.problem, compiled.variables
        if len(integers := np.array(compiled.integers, dtype=int)):
            whole = refine.integral(problem, integers, x, settings, deadline)
            if whole is None or not all(
                _in_domain(variables[k], whole[k]) for k in compiled.integers
            ):
                names = some_names([variables[k] for k in integers])
                note = f"the constraints can hold with {names} relaxed to continuous Vars, but "
                return self._undecided(
                    x, note + "rounding found no integer point. A MINLP solver can decide."
                )
            problem, x = holding(problem, integers, whole), whole
        if sets := list(compiled.model.component_data_objects(SOSConstraint, active=True)):
            note = f"all but the SOS constraints can hold, and {some_names(sets)} went unchecked."
            return self._undecided(x, note)
        deeper = [refine.most_interior(problem, x, settings, deadline)] if settings.interior else []
        for candidate in (*deeper, x):
            point = compiled.point(candidate)
            misses = np.array(violations(compiled.constraints, point))
            violation = float(misses.max(initial=0.0))
            if (misses <= self._standard.allowed(candidate)).all():
                values = Values(
                    compiled.model, list(point), np.array([*point.values()], dtype=float)
                )
                margin = refine.margin(compiled.problem, candidate)
                return Feasibility(Verdict.feasible, violation, margin=margin, _values=values)
        note = f"a point seemed feasible, but Pyomo finds a violation of {violation:.3g} there. "
        note += "Rescale constraints with very large terms, or raise tolerance."
        return replace(self._undecided(x, note), violation=violation)

    def _why_undecided(self, x: Floats, found: Decision) -> str:
        problem, settings = self._compiled.problem, self._settings
        if problem.violation(x) == inf:
            return (
                "no point was found at which every constraint is defined. Give the Vars values or "
                "bounds that keep the functions within their domains."
            )
        if problem.violation(x) <= settings.tolerance:
            return "the best point misses by little, but not beside its terms. Give a tolerance."
        if refine.nearly_holds(problem, x, settings.tolerance).all():
            return "the best point misses only by rounding. Raise tolerance, or rescale the model."
        if found.starts > settings.retries:
            return (
                f"{counted(found.starts, 'start')} led neither to a feasible point nor to a "
                "minimum of the violation. Raise retries, rescale the constraints, or smooth any "
                "that have kinks."
            )
        return "time ran out before a feasible point or a clash was found. Raise time_limit."

    def _undecided(self, x: Floats, note: str) -> Feasibility:
        compiled = self._compiled
        details = Details(note, worst=most_violated(compiled, x, self._standard.allowed(x)))
        violation, values = compiled.problem.violation(x), Values.of(compiled, x)
        return Feasibility(Verdict.undecided, violation, _values=values, _details=details)

    def _explained(self, found: Decision) -> Feasibility:
        settings, deadline, form = self._settings, self._deadline, self._form
        conflict = find_conflict(form.problem, found, settings, deadline.share(_FILTER_SHARE))
        found, rows = conflict.decision, conflict.rows
        inner = refine.closest(form.problem, rows, found.x, settings, deadline)
        if (
            found.proof
            or not refine.nearly_holds(form.problem, inner, settings.tolerance)[rows].all()
        ):
            return _clash(self._compiled, conflict, form.point_out(inner))
        last = Inquiry(form.problem, inner, settings, deadline).decide(0)
        if self._standard.met(x := form.point_out(last.x)).all():
            return self._confirmed(x)
        note = "the constraints that seemed to clash can hold by themselves, to within rounding. "
        return self._undecided(x, note + "Raise retries, or tolerance.")


def _clash(compiled: CompiledModel, conflict: Conflict, x: Floats) -> Feasibility:
    found, point = conflict.decision, compiled.point(x)
    constraints = tuple(compiled.constraints[k] for k in conflict.rows)
    bounds = [_bound(compiled, k) for k in conflict.bounds]
    misses = compiled.problem.violations(x)[conflict.rows]
    sides = sides_at(constraints, compiled.point(x))
    fixed = (v for v in fixed_variables(constraints) if v.value is not None)
    details = Details(
        starts=found.starts,
        rows=tuple(_row(*each, miss) for each, miss in zip(sides, misses, strict=True)),
        fixed=tuple(f"{variable.name} = {variable.value:.8g}" for variable in fixed),
    )
    return Feasibility(
        found.verdict,
        compiled.problem.violation(x),
        found.proof,
        constraints,
        tuple(sorted(bounds, key=lambda bound: abs(bound.value - point[bound.variable]))),
        conflict.minimal,
        _values=Values.of(compiled, x),
        _details=details,
    )


def _blaming(found: Feasibility, kind: str, components: list[Any]) -> Feasibility:
    """Where bounds contradict each other, the message is the advice."""
    findings = Findings((Suspect(kind, (*components,), found._details.note),))
    return replace(found, _suspects=Suspects(lambda _: findings))


def _fixed_outside(model: Any) -> list[Any]:
    fixed = fixed_variables(list(model.component_data_objects(Constraint, active=True)))
    return [
        each
        for each in fixed
        if each.value is not None
        and ((each.has_lb() and each.value < each.lb) or (each.has_ub() and each.value > each.ub))
    ]


def _uncrossed(compiled: CompiledModel, tolerance: float, is_absolute: bool) -> CompiledModel:
    """Limits that cross by so little that their middle is within the tolerance of both."""
    lower, upper = compiled.problem.limits.lower.copy(), compiled.problem.limits.upper.copy()
    room = tolerance * (1.0 if is_absolute else np.minimum(np.abs(lower), 1.0))
    slight = (lower > upper) & (lower <= upper + 2 * room)
    lower[slight] = upper[slight] = (lower[slight] + upper[slight]) / 2
    return replace(compiled, problem=compiled.problem.with_limits(Box(lower, upper)))


def _crossed(compiled: CompiledModel) -> Feasibility | None:
    try:
        compiled.check_bounds()
    except InfeasibleConstraintException as error:
        details = Details(str(error))
    else:
        return None
    problem = compiled.problem
    columns = np.flatnonzero(problem.bounds.lower > problem.bounds.upper)[:1]
    rows = np.flatnonzero(problem.limits.lower > problem.limits.upper)[: 1 - len(columns)]
    return Feasibility(
        Verdict.infeasible,
        inf,
        "bounds",
        tuple(compiled.constraints[k] for k in rows),
        tuple(_bound(compiled, k) for k in (*columns, *columns + problem.n)),
        minimal=True,
        _values=Values.of(compiled, compiled.start),
        _details=details,
    )


def _in_domain(variable: Any, number: float) -> bool:
    """A domain may have gaps between integers too. Kernel Vars have no such domain."""
    domain = getattr(variable, "domain", None)
    return domain is None or int(number) in domain


def _row(lower: float, body: float, upper: float, miss: float) -> tuple[str, float, float]:
    needs = [f"{sign} {end:.8g}" for sign, end in ((">=", lower), ("<=", upper)) if abs(end) < inf]
    return f"== {upper:.8g}" if lower == upper else ", ".join(needs), float(body), float(miss)


def _bound(compiled: CompiledModel, index: int) -> Bound:
    is_upper, k = divmod(int(index), compiled.problem.n)
    variable = compiled.variables[k]
    return Bound(variable, ("lower", "upper")[is_upper], float(variable.bounds[is_upper]))
