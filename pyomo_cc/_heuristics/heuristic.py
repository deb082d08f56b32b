"""What every heuristic is, and how it gets a turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from .._launch.history import Attempt, History
from .._launch.instance import Instance
from .._launch.launcher import LaunchRecord
from .._launch.plan import Plan
from .._problem.problem import Problem
from .._process.budget import Budget

PLAIN_STARTS = 4  # launches that go before a simulation where there are no values to hold
CHEAP = 200  # variables, up to which a second opinion costs little


@dataclass(frozen=True)
class Turn:
    history: History
    evidence: LaunchRecord
    random: np.random.Generator  # which does not depend on what else has been tried
    budget: Budget

    @property
    def instance(self) -> Instance:
        return self.history.instance

    @property
    def problem(self) -> Problem:
        return self.history.instance.problem


@dataclass(frozen=True)
class Heuristic:
    """It changes nothing: the controller records its attempts."""

    applies: Callable[[History], LaunchRecord | None]  # the launch that calls for it, if any does
    propose: Callable[[Turn], Plan | None]  # None if it has nothing to offer after all
    needs: Callable[[Instance], object] = lambda instance: True
    budget: float = 2_000  # evaluations of the whole problem, for a proposal

    @property
    def name(self) -> str:
        return self.propose.__name__

    def attempt(self, history: History, evidence: LaunchRecord) -> Attempt:
        instance, uses = history.instance, len(history.tried(self.name))
        random = np.random.default_rng([instance.options.seed, crc32(self.name.encode()), uses])
        plan = self.propose(Turn(history, evidence, random, instance.budget(self.budget)))
        return Attempt(
            self.name, history.index(evidence), plan and replace(plan, heuristic=self.name)
        )


def takes_forms(instance: Instance) -> bool:
    return instance.solver.takes_forms


def optimises(instance: Instance) -> bool:
    """Whether there is an objective to lower, and the user has not said to take Ipopt's word."""
    return (
        instance.judge.is_checking and instance.problem.has_objective and not instance.is_simulation
    )


def unsolved(history: History) -> LaunchRecord | None:
    return None if history.is_solved else history.launches[0]
