"""How often `report.suspects` names a mistake that was planted at random in a sound model.

A draw picks a declaration, then a member of it, then a slip. It is drawn again if the solve shows
that it did no harm. Mistakes in the count of equations go into a simulation of the model.
"""

from __future__ import annotations

import argparse
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr import ExpressionType, identify_mutable_parameters, identify_variables

import pyomo_cc  # noqa: F401

from . import harness, sound_models

RELATIONAL = ExpressionType.RELATIONAL
Random = np.random.Generator
# The planted component, or None if the model has no place for such a mistake.
Plant = Callable[[Any, dict[str, float], Random], Any]

_DRAWS = 12
_SECONDS = 10  # of CPU, for one solve


def _pick(members: Iterable[Any], random: Random) -> Any:
    """Each declaration is as likely as another, whatever its size."""
    families = defaultdict(list)
    for each in members:
        families[each.parent_component().local_name].append(each)
    if not families:
        return None
    family = list(families.values())[random.integers(len(families))]
    return family[random.integers(len(family))]


def _slipped(value: float, component: Any, random: Random) -> float:
    slips = [value * 1000, value / 1000, value * 100, value / 100, -value]
    if component.parent_component().local_name.startswith(("t_", "temp")):
        slips += [value - 273.15] * 3
    return float(slips[random.integers(len(slips))])


def _variables(m: Any, fixed: bool = False) -> list[Any]:
    rows = m.component_data_objects(pyo.Constraint, active=True)
    used = {id(v): v for row in rows for v in identify_variables(row.expr)}
    return [each for each in used.values() if each.fixed == fixed]


def _constraints(m: Any, equations: bool) -> list[Any]:
    """Those that the modeller wrote."""
    rows = m.component_data_objects(pyo.Constraint, active=True)
    return [each for each in rows if each.equality == equations and "_disc_eq" not in each.name]


def _slip_one(members: Iterable[Any], random: Random) -> Any:
    if (each := _pick((each for each in members if each.value), random)) is not None:
        value = _slipped(each.value, each, random)
        each.fix(value, skip_validation=True) if each.is_variable_type() else each.set_value(value)
    return each


def parameter(m: Any, solution: dict[str, float], random: Random) -> Any:
    mutable = (each for each in m.component_objects(pyo.Param) if each.mutable)
    return _slip_one((member for each in mutable for member in each.values()), random)


def fixed_value(m: Any, solution: dict[str, float], random: Random) -> Any:
    return _slip_one(_variables(m, fixed=True), random)


def bound(m: Any, solution: dict[str, float], random: Random) -> Any:
    """A slip in a bound or, where the Var has none, a bound that is far too tight."""
    v, is_upper = _pick(_variables(m), random), random.random() < 0.5
    old = v.bounds[is_upper]
    new = _slipped(old, v, random) if old else solution[v.name] * (0.01 if is_upper else 100)
    (v.setub if is_upper else v.setlb)(new)
    return v


def domain(m: Any, solution: dict[str, float], random: Random) -> Any:
    if (v := _pick((v for v in _variables(m) if solution[v.name] < -1e-4), random)) is not None:
        v.domain = pyo.NonNegativeReals
    return v


def limit(m: Any, solution: dict[str, float], random: Random) -> Any:
    """A number that is written into a constraint, as that of an immutable Param is."""
    rows = [
        each
        for each in _constraints(m, True) + _constraints(m, False)
        if (each.lb or each.ub) and pyo.is_constant(each.upper if each.ub else each.lower)
    ]
    if (c := _pick(rows, random)) is not None:
        new = _slipped(c.lb or c.ub, c, random)
        c.set_value(c.body == new if c.equality else c.body <= new if c.ub else c.body >= new)
    return c


def undefined(m: Any, solution: dict[str, float], random: Random) -> Any:
    """A slip in a number inside a logarithm, a root or a divisor."""
    parts = [each.expr for each in m.component_data_objects((pyo.Constraint, pyo.Objective))]
    inside: list[Any] = []
    for part in parts:
        if getattr(part, "is_expression_type", bool)():
            parts += part.args
            name = "" if part.is_expression_type(RELATIONAL) else part.getname()
            is_root = name == "pow" and (pyo.value(part.args[1], exception=False) or 0) % 1
            if name in ("log", "sqrt", "div") or is_root:
                argument = part.args[name == "div"]
                inside += identify_mutable_parameters(argument)
                inside += (each for each in identify_variables(argument) if each.fixed)
    return _slip_one(inside, random)


def unbounded(m: Any, solution: dict[str, float], random: Random) -> Any:
    """A bound that the optimum rests on is lost, or a fix, or a constraint."""
    if not list(m.component_data_objects(pyo.Objective)):
        return None

    def rests(v: Any, side: int) -> bool:
        return v.bounds[side] is not None and abs(solution[v.name] - v.bounds[side]) < 1e-5

    held = [v for v in _variables(m) if rests(v, 0) or rests(v, 1)] + _variables(m, fixed=True)
    each = _pick(held + _constraints(m, False) + _constraints(m, True), random)
    if each.ctype is pyo.Constraint:
        each.deactivate()
    elif each.fixed:
        each.unfix()
    else:
        lower, upper = each.bounds
        each.bounds = (None, upper) if rests(each, 0) else (lower, None)
        each.domain = pyo.Reals
    return each


def too_many(m: Any, solution: dict[str, float], random: Random) -> Any:
    """A result is fixed as well, or set by an equation."""
    v = _pick(_variables(m), random)
    value = float(f"{solution[v.name] * random.choice([0.8, 0.9, 1.1, 1.25]):.3g}")
    if random.random() < 0.3:
        m.specification = pyo.Constraint(expr=v == value)
        return m.specification
    v.fix(value, skip_validation=True)
    return v


def unfixed(m: Any, solution: dict[str, float], random: Random) -> Any:
    if (v := _pick(_variables(m, fixed=True), random)) is not None:
        v.unfix()
    return v


def deactivated(m: Any, solution: dict[str, float], random: Random) -> Any:
    (c := _pick(_constraints(m, True), random)).deactivate()
    return c


def dependent(m: Any, solution: dict[str, float], random: Random) -> Any:
    """An equation gives way to the sum of two others."""
    lost, first, second = (_pick(_constraints(m, True), random) for _ in range(3))
    if lost is not first and lost is not second:
        lost.set_value(first.body + second.body == first.upper + second.upper)
    return lost


def integer(m: Any, solution: dict[str, float], random: Random) -> Any:
    (v := _pick(_variables(m), random)).domain = pyo.Integers
    return v


def _is_unbounded(report: Any) -> bool:
    return report.status == "diverging" or any(each.kind == "runaway" for each in report.doubts)


def _fails(report: Any) -> bool:
    return not report.solved and report.violation > 1e-4 and not _is_unbounded(report)


def _is_solved(report: Any) -> bool:
    return bool(report.solved)


# How to plant it, whether into a simulation, and how the solve shows that it took.
KINDS: dict[str, tuple[Plant, bool, Callable[[Any], bool]]] = {
    "Param": (parameter, False, _fails),
    "fixed value": (fixed_value, False, _fails),
    "bound": (bound, False, _fails),
    "domain": (domain, False, _fails),
    "limit": (limit, False, _fails),
    "undefined": (undefined, False, _fails),
    "unbounded": (unbounded, False, _is_unbounded),
    "too many": (too_many, True, _fails),
    "unfixed": (unfixed, True, _is_solved),
    "deactivated": (deactivated, True, _is_solved),
    "dependent": (dependent, True, _is_solved),
    "integer": (integer, False, lambda report: any(d.kind == "fractional" for d in report.doubts)),
}


def solve(m: Any) -> Any:
    """The report. The Vars keep their values."""
    opt = pyo.SolverFactory("cc_ipopt")
    opt.solve(m, load_solutions=False, options={"max_cpu_time": _SECONDS})
    return opt.report


def sound(name: str, is_simulation: bool) -> tuple[Callable[[], Any], dict[str, float]] | None:
    """A function that builds the model, and its solution. None if it has no such simulation."""
    build = getattr(sound_models, name)
    report = solve(m := build())
    assert report.solved, name
    solution = {v.name: value for v, value in report.point.items()}
    if not is_simulation or report.objective is None:
        return build, solution

    def simulation() -> Any:
        m = build()
        for each in m.controls:
            for v in each.values() if each.is_indexed() else [each]:
                v.fix(min(max(solution[v.name], v.lb), v.ub if v.has_ub() else np.inf))
        inequalities = {id(c.parent_component()): c for c in _constraints(m, False)}
        for each in [*inequalities.values(), *m.component_objects(pyo.Objective)]:
            m.del_component(each.parent_component())
        for v in _variables(m):  # the optimum rests on some bounds, and a simulation should not
            v.domain, (lower, upper) = pyo.Reals, v.bounds
            v.setlb(None if lower is None else lower - 0.1 * (1 + abs(lower)))
            v.setub(None if upper is None else upper + 0.1 * (1 + abs(upper)))
        return m

    return (simulation, solution) if hasattr(m, "controls") else None


def planted(name: str, kind: str, seed: int) -> tuple[Any, Any, Any] | None:
    """A model with a mistake, the component that has it, and the report of its solve."""
    plant, is_simulation, has_taken = KINDS[kind]
    random = np.random.default_rng([seed, *(name + kind).encode()])
    if (found := sound(name, is_simulation)) is None:
        return None
    for _ in range(_DRAWS):
        if (component := plant(m := found[0](), found[1], random)) is None:
            return None
        try:
            report = solve(m)
        except (PyomoException, ValueError):  # the error names it, and there is no report
            continue
        if has_taken(report):
            return m, component, report
    return None


def apply(suspect: Any) -> None:
    """Give the first component the suspect's value."""
    first, value, kind = suspect.components[0], suspect.value, suspect.kind
    if kind == "parameter":
        first.set_value(value)
    elif kind in ("fixed", "unfixed"):
        first.fix(value)
    elif kind == "domain":
        lower, upper = first.bounds
        first.domain = pyo.Reals
        first.bounds = (value, upper) if lower is not None and value < lower else (lower, value)
    elif kind.endswith("_bound"):
        (first.setlb if kind == "lower_bound" else first.setub)(value)
    elif kind == "equation":
        first.set_value(first.body == value)
    else:
        lower, upper = (value, first.upper) if kind == "lower_limit" else (first.lower, value)
        first.set_value((lower, first.body, upper))


def run(name: str, kind: str, seed: int) -> harness.Row:
    logging.disable(logging.WARNING)
    if kind == "sound":
        models = [each[0]() for each in (sound(name, False), sound(name, True)) if each]
        reports = [*map(solve, models)]
        count = sum(len(each.suspects) + (not each.solved) for each in reports)
        return {"status": "sound", "suspects": count, "variables": len(reports[0].point)}
    if (found := planted(name, kind, seed)) is None:
        return {"status": "no place"}
    m, component, report = found
    began = process_time()
    solve(m)
    solved = process_time()
    text = repr(report)
    printed = process_time()
    names = [*dict.fromkeys(c.name for each in report.suspects for c in each.components)]
    row = {"status": "planted", "planted": component.name, "names": names[:5]}
    row |= {"solve": solved - began, "print": printed - solved, "short": "stopped short" in text}
    if first := next((each for each in report.suspects if each.value is not None), None):
        apply(first)
        row["mended"] = solve(m).solved
    return row


def _summary(label: str, rows: list[harness.Row]) -> list[Any]:
    first = sum(row["names"][:1] == [row["planted"]] for row in rows)
    five = sum(row["planted"] in row["names"] for row in rows)
    return [label, len(rows), *(f"{k} ({k / max(len(rows), 1):.0%})" for k in (first, five))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the models that it was tuned on")
    parser.add_argument("--seeds", type=int, nargs="+", default=[100])
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these models")
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    parser.add_argument("--out", type=Path, default=harness.RESULTS / "mistakes.jsonl")
    arguments = parser.parse_args()
    models = sound_models.TUNING if arguments.tuning else sound_models.HELD_OUT
    names = arguments.only or [each.__name__ for each in models]
    jobs = [{"name": name, "kind": "sound", "seed": 0} for name in names]
    jobs += [
        {"name": name, "kind": kind, "seed": seed}
        for seed in arguments.seeds
        for name in names
        for kind in arguments.kinds
    ]
    every = harness.run_all(run, jobs, arguments.out, arguments.jobs, timeout=900)
    failures = [row for row in every if row["status"] in ("raised", "hung", "crashed")]
    rows = [row for row in every if row["status"] == "planted"]
    counted = rows + [row | {"planted": "", "names": []} for row in failures]
    table = [_summary(k, [row for row in counted if row["kind"] == k]) for k in arguments.kinds]
    table.append(_summary("All but integer", [row for row in counted if row["kind"] != "integer"]))
    harness.print_table(["Mistake", "Cases", "Named first", "Among five"], table)
    sizes = [row["variables"] for row in every if row["status"] == "sound"]
    mended = [row["mended"] for row in rows if "mended" in row]
    ratios = [row["print"] / row["solve"] for row in rows]
    print(
        f"\n{len(sizes)} models of {min(sizes)} to {max(sizes)} Vars; {len(failures)} runs broke."
    )
    print(f"Suspects of the sound models: {sum(row.get('suspects', 0) for row in every)}")
    print(f"The first value given made the model solve in {sum(mended)} of {len(mended)} cases.")
    print(
        f"Printing took {median(ratios):.1f} times the CPU of the solve at the median, "
        f"{np.quantile(ratios, 0.9):.1f} at the 90th percentile, and at most "
        f"{max(row['print'] for row in rows):.1f} s. It stopped short in "
        f"{sum(row['short'] for row in rows)} of {len(rows)} cases."
    )


if __name__ == "__main__":
    main()
