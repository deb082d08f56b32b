"""The iteration log."""

from __future__ import annotations

from dataclasses import dataclass

from ..protocol import LocalResult, Progress
from .line_search import Move

HEADER = "iter      objective  violation  KKT error  feasibility  optimality\n"


@dataclass
class Steps:
    """What one iteration did."""

    feasibility: Move | None = None
    optimality: Move | None = None
    elastic: bool = False
    recovering: bool = False


def line(progress: Progress, error: float, steps: Steps) -> str:
    return (
        f"{progress.iteration:4}{'r' if steps.recovering else ' '}{progress.objective:14.7e}"
        f"{progress.violation:11.2e}{error:11.2e}{_length(steps.feasibility):>13}"
        f"{_length(steps.optimality) + 'e' * steps.elastic:>12}\n"
    )


def summary(result: LocalResult) -> str:
    return (
        f"\nFilter-IR: {result.outcome.value.replace('_', ' ')} "
        f"(iterations: {result.iterations}, evaluations: {result.evaluations})\n"
    )


def _length(move: Move | None) -> str:
    return "-" if move is None else f"{move.length:.2g}{'c' * move.corrected}"
