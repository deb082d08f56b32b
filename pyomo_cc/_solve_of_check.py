"""The ordinary solve behind `check_feasibility`, which gives it a solve's proofs and suspects."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core import Objective

from ._analysis.solved import Solved
from ._analysis.suspects.investigation import Findings, investigate
from ._call.call import solve_other
from ._call.log import Destinations
from ._call.setup import CallSetup
from ._feasibility.decision import Verdict
from ._model.compiler import CompiledModel, compile_model
from ._options.declared import Options
from ._problem.arrays import Floats
from ._process.clock import NEVER, Deadline


class SolveOfCheck:
    """It runs at most once, and only if it is needed."""

    def __init__(self, checked: CompiledModel, settings: Options) -> None:
        self._checked, self._settings = checked, settings
        self._whole = _with_objective(checked)
        self._solved: Solved | None = None

    def solved(self, deadline: Deadline, start: Floats | None = None) -> Solved | None:
        """None where `solve` would raise an error. `start` has the checked variables."""
        whole = self._whole
        if self._solved is None and whole is not None and whole.variables:
            if start is not None:
                whole = replace(whole, start=whole.start.copy())
                whole.start[self._places] = start
            setup = CallSetup(Options(), {}, None, None, Destinations(False, None))
            if self._settings.tolerance > setup.tolerance:
                setup = replace(setup, local={"constr_viol_tol": self._settings.tolerance})
            solved = solve_other(setup, whole, setup.ours.retries, deadline)
            self._solved = replace(solved, compiled=self._whole or whole)
        return self._solved

    def point_of(self, solved: Solved) -> Floats:
        return solved.x[self._places]

    def findings(self, verdict: Verdict, point: Any, is_brief: bool) -> Findings:
        """Printing starts no optimisation, and no search where time has run out already."""
        is_feasible, whole = verdict is Verdict.feasible, self._whole
        if whole is None or (is_brief and verdict is Verdict.undecided and not self._solved):
            return Findings()
        if is_brief and is_feasible and (whole.problem.has_objective or whole.integers):
            return Findings()
        start = np.array([point[v] for v in self._checked.variables]) if is_feasible else None
        solved = self.solved(NEVER.within(self._settings.time_limit), start)
        return investigate(solved, is_brief) if solved else Findings()

    @cached_property
    def _places(self) -> list[int]:
        assert self._whole is not None
        places = {id(variable): k for k, variable in enumerate(self._whole.variables)}
        return [places[id(variable)] for variable in self._checked.variables]


def _with_objective(checked: CompiledModel) -> CompiledModel | None:
    """Compiled now, so that a later change to the model is noticed."""
    try:
        has_objective = list(checked.model.component_data_objects(Objective, active=True))
        whole = compile_model(checked.model) if has_objective else checked
        whole.check_bounds()
    except (PyomoException, ValueError):  # the check itself has no use for the objective
        return None
    return whole
