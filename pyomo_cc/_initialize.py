"""Constraint Consensus alone, to give any solver a start."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._clock import NEVER
from ._consensus.loop import consensus
from ._consensus.repair import repair
from ._consensus.system import chosen_rows
from ._model.compiler import compile_model
from ._options import parse_options
from ._report.initialization import Initialization, Iteration
from ._report.points import Values, most_violated
from ._search.starts import start_at


def initialize(model: Any, **options: Any) -> Initialization:
    """Move the model's Vars towards feasibility, starting from their values.

    The keywords are the solver's options without `cc_`. `patience` is 0 unless given, since no
    local solver is waiting to take over.
    """
    settings = parse_options({"patience": 0, **options}, "initialize")
    compiled = compile_model(model)
    compiled.check_bounds()
    problem, deadline = compiled.problem, NEVER.within(settings.time_limit)
    random = np.random.default_rng(settings.seed)
    start = repair(problem, compiled.start, random, deadline)
    run = consensus(problem, start[:, None], settings, deadline, trace=True)
    x, rows = run.x[:, 0], chosen_rows(problem, settings.constraints)
    measured = start_at(problem, settings, "", x, compiled.start)
    result = Initialization(
        measured.violation_before,
        measured.violation_after,
        int(run.iterations[0]),
        run.status[0],
        False,
        tuple(Iteration(float(violation[0]), float(step[0])) for _, violation, step in run.trace),
        most_violated(compiled, x, 0.0, rows),
        _values=Values.of(compiled, x),
    )
    result.load()
    return result
