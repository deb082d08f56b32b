"""Do no harm: ordinary models from their authors' starts, beside one plain launch of Ipopt."""

from __future__ import annotations

import logging
import statistics
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from . import harness
from .nl import read_model
from .protocol import PLAIN, cpu_time
from .units import is_feasible, minimised

_LIMIT = 60.0
_SIDES = {"plain": {**PLAIN, "cc_verify": "no"}, "ours": {}}
_WORSE = 1e-3
_REPEATS, _BRIEF = 3, 0.5  # a solve of less than so many seconds is timed again


def warmed(name: str = "cc_ipopt", **keywords: Any) -> Any:
    """A solver object that has solved once, so that nothing is left to import."""
    opt, m = pyo.SolverFactory(name, **keywords), pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2.0)
    m.c = pyo.Constraint(expr=m.x**2 >= 1)
    m.o = pyo.Objective(expr=m.x**4)
    opt.solve(m)
    return opt


def timed(opt: Any, model: Any, options: dict[str, Any]) -> harness.Row:
    """The model's values are put back afterwards."""
    values = [(each, each.value) for each in model.component_data_objects(pyo.Var)]
    began = cpu_time()
    try:
        status = str(opt.solve(model, options=options).solver.termination_condition)
    except ValueError as error:
        if "bad status" not in str(error):
            raise
        status = "error"
    row = {"status": status, "seconds": cpu_time() - began}
    row["solved"] = status == "optimal" and is_feasible(model)
    row["objective"] = minimised(model) if row["solved"] else None
    if report := getattr(opt, "report", None):
        row["doubts"] = [doubt.kind for doubt in report.doubts]
        row["launches"] = [
            (each.start, str(each.status), each.iterations, each.objective)
            for each in report.launches
        ]
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    return row


def compare(source: str) -> harness.Row:
    logging.disable(logging.CRITICAL)
    model, rows = read_model(Path(source), with_values=True), dict[str, harness.Row]()
    for _ in range(_REPEATS):
        for side, options in _SIDES.items():
            row = timed(warmed(), model, {**options, "max_cpu_time": _LIMIT})
            rows[side] = min(row, rows.get(side, row), key=lambda each: each["seconds"])
        if max(row["seconds"] for row in rows.values()) > _BRIEF:
            break
    return {"status": rows["ours"]["status"], **rows}


def is_worse(ours: harness.Row, other: harness.Row) -> bool:
    return ours["objective"] > other["objective"] + _WORSE * max(1, abs(other["objective"]))


def main() -> None:
    args = harness.argument_parser(__doc__, "own").parse_args()
    jobs = [{"source": source} for source in harness.model_sources(args.folder, args.only)]
    rows = harness.run_all(compare, jobs, args.out, args.jobs, 4 * _LIMIT)
    runs = {
        harness.model_name(row["source"]): (row.get("ours", {}), row.get("plain", {}))
        for row in rows
    }
    both = {name: (a, b) for name, (a, b) in runs.items() if a.get("solved") and b.get("solved")}
    ratios = {name: a["seconds"] / b["seconds"] for name, (a, b) in both.items()}
    groups = {
        "Gained": [n for n, (a, b) in runs.items() if a.get("solved") and not b.get("solved")],
        "Lost": [n for n, (a, b) in runs.items() if not a.get("solved") and b.get("solved", True)],
        "Better": [name for name, (a, b) in both.items() if is_worse(b, a)],
        "Worse": [name for name, (a, b) in both.items() if is_worse(a, b)],
        "With a doubt": [name for name, (a, _) in both.items() if a["doubts"]],
        "Over 3 times as long": [name for name, ratio in ratios.items() if ratio > 3],
    }
    table = [(what, len(names), " ".join(names)) for what, names in groups.items()]
    harness.print_table(("Beside the plain launch", "Models", "Which"), table)
    mean = statistics.geometric_mean(ratios.values())
    print(f"Both solve {len(both)} of {len(runs)}, where we take {mean:.2f} times the CPU time.")


if __name__ == "__main__":
    main()
