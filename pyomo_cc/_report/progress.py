"""Show how a multistart is getting on."""

from __future__ import annotations

from collections.abc import Callable

from .._launch.launcher import LaunchRecord
from .._model.compiler import CompiledModel
from .._search.multistart.cluster_search import Observer
from .points import user_objective

_WIDTH = 25


def progress_bar(compiled: CompiledModel, log: Callable[[str], None], redraw: bool) -> Observer:
    """With `redraw` the bar overwrites itself, for a screen; otherwise each launch adds a line."""

    def show(record: LaunchRecord, done: int, most: int | None) -> None:
        outcome, objective = record.result.outcome, user_objective(compiled, record.end.objective)
        value = f" {objective:.8g}" if outcome.converged and objective is not None else ""
        bar = f"[{'#' * (_WIDTH * done // most):.<{_WIDTH}}] {done}/{most}" if most else f"[{done}]"
        line = f"{bar} {outcome}{value}"
        log(f"\r{line:<70}" if redraw else f"{line}\n")

    return show
