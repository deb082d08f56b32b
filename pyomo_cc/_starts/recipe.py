"""The 2012 paper's way to a start: repair a point, then run consensus from it."""

from __future__ import annotations

import numpy as np

from .._consensus.loop import consensus
from .._consensus.system import chosen_rows
from .._options.declared import Options
from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._process.clock import Deadline
from .repair import enter_domains, repair


def improved(
    problem: Problem, x: Floats, options: Options, random: np.random.Generator, deadline: Deadline
) -> Floats:
    x = repair(problem, x, random, deadline)
    if options.variant is None or not len(chosen_rows(problem, options.constraints)):
        return x
    end = consensus(problem, x[:, None], options, deadline).x[:, 0]
    return x if (end == x).all() else enter_domains(problem, end, random, deadline)
