"""The Constraint Consensus loop (Smith, Chinneck and Aitken, 2012), on a batch of points."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._options.declared import Options
from .._problem.arrays import Bools, Floats, Ints
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline
from . import steps
from .rules import RULES
from .system import State, System, chosen_rows
from .vectors import feasibility_vectors, without_gradient

_BATCH_NUMBERS = 500_000  # in each array of a batch, which bounds its memory
_PROGRESS = 0.5  # what `patience` iterations must multiply the violation by


@dataclass
class Run:
    """The outcome for each start. The last axis of each array runs over the starts."""

    x: Floats
    violation_before: Floats
    violation: Floats
    iterations: Ints
    status: list[str]
    trace: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)  # x, violation, step


def consensus(
    problem: Problem,
    starts: Floats,
    options: Options,
    deadline: Deadline = NEVER,
    trace: bool = False,
) -> Run:
    """Run from each column of `starts`. A trace is kept only for a single batch."""
    rows, count = chosen_rows(problem, options.constraints), starts.shape[1]
    plan = problem.jacobian_plan
    numbers = len(plan.outputs) + sum(map(len, plan.levels)) + problem.graph.slots + 1
    chunks = np.array_split(starts, -(-count // max(1, _BATCH_NUMBERS // numbers)), axis=1)
    systems = {size: System(problem, rows, size) for size in {each.shape[1] for each in chunks}}
    runs = []
    for done, chunk in enumerate(chunks):
        limit = deadline.share(1 / (len(chunks) - done)).within(options.time_limit)
        runs.append(
            _run(systems[chunk.shape[1]], problem.bounds.clip(chunk), options, limit, trace)
        )
    if len(runs) == 1:
        return runs[0]
    arrays = zip(*((r.x, r.violation_before, r.violation, r.iterations) for r in runs), strict=True)
    x, before, after, iterations = (np.concatenate(parts, axis=-1) for parts in arrays)
    return Run(x, before, after, iterations, [status for run in runs for status in run.status])


@np.errstate(all="ignore")
def _run(system: System, x: Floats, options: Options, deadline: Deadline, trace: bool) -> Run:
    state = previous = system.at(x)
    record = _Record(state, options, trace)
    variant = options.variant
    if variant is None:
        return record.finish("skipped")
    for iteration in range(1, options.max_iter + 2):
        votes = feasibility_vectors(system, state, variant.quadratic, options.alpha)
        silent = record.moving & ~votes.lengths.any(axis=0)
        if silent.any():
            record.stop(silent & without_gradient(system, state).any(axis=0), "no_gradient")
            record.stop(silent, "converged")
        if iteration > options.max_iter or not record.moving.any():
            break
        if deadline.passed:
            return record.finish("time_limit")
        step = RULES[variant.rule](system, votes)
        if variant.period and iteration >= 2 and (iteration - 2) % variant.period == 0:
            step = steps.augmented(previous, state, step, options.beta)
        step = np.where(record.moving & (steps.length(step) > options.beta), step, 0.0)
        if options.backtrack:
            step = steps.stretched(system, state, step)
        previous, state = state, steps.take(system, state, step)
        record.note(state, steps.length(state.x - previous.x))
    return record.finish("iteration_limit")


class _Record:
    """Keeps each start's output point, and which starts still move."""

    def __init__(self, state: State, options: Options, trace: bool) -> None:
        size = len(state.violation)
        self.moving = np.ones(size, dtype=bool)
        self._options = options
        self._least = [state.violation]
        self._run = Run(
            state.x, state.violation, state.violation, np.zeros(size, dtype=int), [""] * size
        )
        if trace:
            self._run.trace.append((state.x, state.violation, np.zeros(size)))

    def note(self, state: State, moved: Floats) -> None:
        run, patience = self._run, self._options.patience
        self.stop(moved == 0, "stalled")
        run.iterations += self.moving
        keep = self.moving
        if self._options.output == "best":
            keep = keep & (state.violation < run.violation)
        run.x = np.where(keep, state.x, run.x)
        run.violation = np.where(keep, state.violation, run.violation)
        if run.trace and self.moving.any():
            # Only a model in two variables has a path to draw.
            run.trace.append((state.x[:2].copy(), state.violation, moved))
        self._least.append(np.minimum(self._least[-1], state.violation))
        if 0 < patience < len(self._least):
            self.stop(self._least[-1] > _PROGRESS * self._least[-1 - patience], "slow_progress")

    def stop(self, which: Bools, status: str) -> None:
        for k in (which & self.moving).nonzero()[0]:
            self._run.status[k] = status
            self.moving[k] = False

    def finish(self, status: str) -> Run:
        self.stop(self.moving, status)
        return self._run
