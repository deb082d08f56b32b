"""The filter: pairs of objective and infeasibility that a new point must improve on."""

from __future__ import annotations

from .functions import STEEPNESS, Point

GAMMA = 1e-5  # the margin of the envelope; the paper's beta is 1 - GAMMA
_OMEGA = 1e-4


def improves(trial: Point, other: Point) -> bool:
    return _improves(trial, other.objective, other.infeasibility)


def _improves(trial: Point, objective: float, infeasibility: float) -> bool:
    """Condition (2) of the paper, for one pair."""
    return (
        trial.infeasibility < (1 - GAMMA) * infeasibility
        or trial.objective < objective - GAMMA * trial.infeasibility
    )


class Filter:
    def __init__(self, start: Point) -> None:
        self.pairs: list[tuple[float, float]] = []
        # Without it, a falling objective could pay for any violation.
        self._ceiling = max(STEEPNESS * len(start.bodies) ** 0.5, 1.25 * start.infeasibility)

    def accepts(self, trial: Point) -> bool:
        return trial.infeasibility <= self._ceiling and all(
            _improves(trial, *pair) for pair in self.pairs
        )

    def add(self, point: Point) -> None:
        """A feasible point never enters, so that restoring feasibility can always succeed."""
        f, h = point.objective, point.infeasibility
        if h > 0:
            self.pairs = [pair for pair in self.pairs if pair[0] < f or pair[1] < h] + [(f, h)]

    def update(self, before: Point, after: Point) -> None:
        """Condition (5): the temporary pair stays if the iteration did little for the objective."""
        if after.objective >= before.objective - min(before.infeasibility**2, _OMEGA):
            self.add(before)
