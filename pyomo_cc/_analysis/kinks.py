"""Find the functions that have a kink or a jump at a point."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Bools, Floats
from .._problem.problem import Problem

_AT_ZERO = "abs", "positive", "nonnegative", "zero"
_AT_INTEGERS = "floor", "ceil"
_STEP = 1e-7  # relative to the variables' sizes
_MOVES = 1e-6  # the change in an argument, relative to that from a step of all variables


class Kinks:
    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, x: Floats, units: Floats, step: float = _STEP) -> None:
        """Those within a relative `step` count."""
        self._problem, self._x, self._units, self._step = problem, x, units, step
        graph = problem.graph
        at_zero, at_integers = (graph.argument_rows(0, *each) for each in (_AT_ZERO, _AT_INTEGERS))
        self._rows = np.append(at_zero, at_integers)
        if len(self._rows):
            here = self._arguments(np.zeros((problem.n, 1)))
            moves = np.random.default_rng(0).normal(size=(problem.n, 4)) * units[:, None]
            swings = np.abs(self._arguments(moves) - here).max(axis=1, keepdims=True)
            corners = np.where(np.arange(len(here))[:, None] < len(at_zero), 0.0, here.round())
            near = (np.abs(here - corners) <= swings)[:, 0]
            self._rows, self._here, self._swings = self._rows[near], here[near], swings[near]

    def outputs(self) -> Bools:
        """The rows, with the objective last, that have one."""
        return self._outputs_over(np.ones((len(self._rows), 1), bool))[:, 0]

    @np.errstate(all="ignore")
    def crossed(self, directions: Floats) -> Bools:
        """For each output and each direction, whether that leads over one."""
        if not len(self._rows):
            return np.zeros((self._problem.m + 1, directions.shape[1]), bool)
        lengths = np.abs(directions / self._units[:, None]).max(axis=0)
        moved = self._arguments(directions / np.where(lengths > 0, lengths, 1.0))
        return self._outputs_over(np.abs(moved - self._here) > _MOVES * self._swings)

    def _arguments(self, moves: Floats) -> Floats:
        evaluator = self._problem.batch_evaluator(moves.shape[1])
        evaluator.values(self._x[:, None] + self._step * moves)
        return evaluator.arguments[self._rows]

    def _outputs_over(self, chosen: Bools) -> Bools:
        graph = self._problem.graph
        marks = np.zeros((graph.slots, chosen.shape[1]), bool)
        marks[graph.owners[self._rows]] = chosen
        for level in graph.levels if chosen.any() else ():
            reached = abs(graph.arguments.matrix[level.arguments]) @ marks > 0
            np.logical_or.at(marks, graph.owners[level.arguments], reached)
        return abs(graph.outputs.matrix) @ marks > 0
