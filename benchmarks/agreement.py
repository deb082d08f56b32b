"""Check that each model compiles, and that its values match Pyomo's own at a random point."""

from __future__ import annotations

import sys

import numpy as np
import pyomo.environ as pyo

from pyomo_cc._model.compiler import compile_model

from . import harness
from .evaluation import two_points

_TOLERANCE = 1e-9


def compare(source: str) -> harness.Row:
    compiled = compile_model(harness.load_model(source))
    problem, x = compiled.problem, two_points(compiled)[0]
    compiled.load(x)
    objective, bodies = problem.evaluate(x)
    # Constants move between a body and its bounds, so compare the distance between the two.
    ours = bodies - np.where(
        np.isinf(problem.limits.upper), problem.limits.lower, problem.limits.upper
    )
    theirs = [pyo.value(c.body) - (c.lb if c.ub is None else c.ub) for c in compiled.constraints]
    for active in compiled.objectives:
        ours, theirs = np.append(ours, compiled.sign * objective), [*theirs, pyo.value(active)]
    error = float((np.abs(ours - theirs) / (1 + np.abs(theirs))).max())
    return {"status": "agrees" if error <= _TOLERANCE else "differs", "difference": error}


def main() -> None:
    args = harness.argument_parser(__doc__, "agreement").parse_args()
    jobs = [{"source": source} for source in harness.model_sources(args.folder, args.only)]
    rows = harness.run_all(compare, jobs, args.out, args.jobs, 120)
    failed = [harness.model_name(row["source"]) for row in rows if row["status"] != "agrees"]
    largest = max(row.get("difference", 0) for row in rows)
    print(f"{len(rows) - len(failed)} of {len(rows)} agree; largest difference {largest:.1e}")
    sys.exit(f"Not: {' '.join(failed)}" if failed else None)


if __name__ == "__main__":
    main()
