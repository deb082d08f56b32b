"""What `initialize` did."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._problem.arrays import Floats
from .canvas import Plane, panels
from .display import Block, counted, violation_text
from .points import Loadable, Violated, violation_table

_ENDINGS = {
    "converged": "every feasibility vector is within alpha",
    "stalled": "the step fell to beta",
    "slow_progress": "the violation had stopped falling",
    "no_gradient": "a violated constraint has no usable gradient",
    "iteration_limit": "it reached max_iter",
    "time_limit": "it reached time_limit",
    "skipped": "the variant is none",
}
_FAR = 1e100  # matplotlib overflows on much larger numbers


class Iteration(NamedTuple):
    violation: float
    step: float  # the length of the move that led here


@dataclass(frozen=True, eq=False)
class Route:
    """The iterates of a model in two variables, one in each column."""

    plane: Plane
    points: Floats

    def draw(self, axes: Any, history: tuple[Iteration, ...], result: Floats) -> None:
        """Iterates worse than the start may leave the frame, or a diverging run would fill it."""
        framed = [each.violation <= history[0].violation for each in history]
        shown = self.plane.draw(axes, np.column_stack([self.points[:, framed], result]))
        axes.autoscale(False)
        axes.plot(*self.points[self.plane.order].clip(-_FAR, _FAR), ".-", lw=1, label="consensus")
        axes.plot(*shown[:, 0], "ko", label="start")
        axes.plot(*shown[:, -1], "*", color="C3", markersize=11, label="result")
        axes.set_title("Path, over the feasible set")
        axes.legend()


@dataclass(frozen=True, eq=False, repr=False)
class Initialization(Loadable):
    """Violations are over the constraints that consensus worked on; `interior` is over all."""

    violation_before: float
    violation: float
    iterations: int
    status: str  # why consensus stopped
    interior: bool  # strictly inside every inequality and bound, and on every equation
    history: tuple[Iteration, ...]  # the start of consensus, then each iterate
    worst: tuple[Violated, ...]
    _remarks: tuple[str, ...]
    _route: Route | None

    def plot(self) -> Any:
        """A matplotlib figure of the history and, for a model in two variables, of the path."""
        figure, axes = panels(2 if self._route else 1)
        _draw_history(axes[0], self.history)
        if self._route:
            self._route.draw(axes[1], self.history, self._values.x)
        return figure

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            f"Violation {violation_text(self.violation_before)} -> {violation_text(self.violation)}"
            f"{', strictly inside' if self.interior else ''}. Consensus stopped after "
            f"{counted(self.iterations, 'iteration')}: {_ENDINGS[self.status]}.",
            *self._remarks,
        ]
        return blocks + (
            ["Still most violated:", violation_table(self.worst)] if self.worst else []
        )


def _draw_history(axes: Any, history: tuple[Iteration, ...]) -> None:
    """A logarithmic axis has no place for zero, so feasible iterates are marked along its foot."""
    violations, steps = np.array(history).T
    axes.set(yscale="log", ylim=(0.1, 10), xlabel="iteration", title="Consensus")
    for values, label in ((violations, "violation"), (steps, "step length")):
        shown = np.where((values > 0) & (values < np.inf), values.clip(1 / _FAR, _FAR), np.nan)
        axes.plot(shown, ".-", linewidth=1, label=label)
        if np.isfinite(shown).any():
            axes.autoscale(axis="y")
    if len(feasible := np.flatnonzero(violations == 0)):
        foot = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(feasible, 0 * feasible, "v", color="C0", label="no violation", **foot)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend()
