"""Sample, concentrate, rank and cluster: all that multistart does before it launches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._assessment.assessment import Assessment, best_first
from ..._options.declared import Options
from ..._problem.arrays import Floats
from ..._problem.problem import Problem
from ..._process.clock import Deadline
from ..._starts.sampling import concentrate, sample
from .clusters import Clustering, cluster

_RESOLUTION = 10  # times alpha: runs towards one point end about that far apart


@dataclass(frozen=True)
class Survey:
    samples: Floats  # one in each column
    ends: Floats
    promise: list[int]  # the columns, most promising first
    clustering: Clustering | None

    def spread(self, taken: list[int]) -> list[int]:
        """The other columns, each as far as can be from all before it, the better half first."""
        from scipy.spatial.distance import pdist, squareform

        spans = np.ptp(self.ends, axis=1, keepdims=True)
        distances = squareform(pdist((self.ends / np.where(spans > 0, spans, 1)).T))
        order = list(taken)
        for pool in (self.promise[: len(self.promise) // 2], self.promise):
            rest = [k for k in pool if k not in order]
            while rest:
                gaps = distances[np.ix_(rest, order)].min(axis=1, initial=np.inf)
                order.append(rest.pop(int(gaps.argmax())))
        return order[len(taken) :]


def survey(
    problem: Problem, centre: Floats, options: Options, tolerance: float, deadline: Deadline
) -> Survey:
    """`options.multistart` says how far to go: plain samples, consensus, or clusters too."""
    random = np.random.default_rng(options.seed)
    mode = options.multistart
    count = options.samples if mode == "cluster" else min(options.samples, options.launches)
    ends = samples = sample(problem.bounds, centre, count, random)
    if mode != "plain":
        ends = concentrate(problem, samples, options, random, deadline)
    assessed = [Assessment.plain(problem, x, tolerance) for x in ends.T]
    promise = sorted(range(count), key=lambda k: best_first(assessed[k]))
    if mode != "cluster":
        return Survey(samples, ends, promise, None)
    clustering = cluster(ends, options.window, options.launches, _RESOLUTION * options.alpha)
    return Survey(samples, ends, promise, clustering)
