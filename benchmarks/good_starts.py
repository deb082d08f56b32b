"""Is a good start spoilt? Solve from within 5% of a solution, beside plain Ipopt."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from . import harness
from .protocol import GRACE, PLAIN, timed_solve

_SPREAD = 0.05
_SAME = 1e-4  # relative difference in the objective


def compare(source: str, limit: float) -> harness.Row:
    model = harness.load_model(source)
    if not timed_solve(model, {}, limit)["solved"]:
        return {"status": "no solution to start near"}
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.stale]
    factors = np.random.default_rng(0).uniform(1 - _SPREAD, 1 + _SPREAD, len(variables))
    start = (factors * [variable.value for variable in variables]).tolist()
    sense = next((o.sense for o in model.component_data_objects(pyo.Objective)), 1)
    row: harness.Row = {"status": "compared"}
    for name, options in (("ipopt", PLAIN), ("ours", {})):
        for variable, value in zip(variables, start, strict=True):
            variable.set_value(value, skip_validation=True)
        result = timed_solve(model, options, limit)
        row[name] = sense * (result["objective"] or 0.0) if result["solved"] else None
    return row


def main() -> None:
    parser = harness.argument_parser(__doc__, "good_starts")
    parser.add_argument("--limit", type=float, default=10.0)
    args = parser.parse_args()
    jobs = [
        {"source": s, "limit": args.limit} for s in harness.model_sources(args.folder, args.only)
    ]
    rows = harness.run_all(compare, jobs, args.out, args.jobs, 3 * (args.limit + 3 * GRACE))
    rows = [row for row in rows if row["status"] == "compared"]
    theirs = [row for row in rows if row["ipopt"] is not None]
    worse = [
        harness.model_name(row["source"])
        for row in theirs
        if row["ours"] is None or row["ours"] > row["ipopt"] + _SAME * max(1, abs(row["ipopt"]))
    ]
    ours = sum(row["ours"] is not None for row in rows)
    print(f"Of {len(rows)} models, Ipopt solves {len(theirs)} and cc_ipopt {ours}.")
    print(f"Ipopt's objective or better on {len(theirs) - len(worse)}; not on: {' '.join(worse)}")


if __name__ == "__main__":
    main()
