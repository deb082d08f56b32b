"""Turn clusters into feasible regions.

One critical distance cannot suit regions of every size: it splits a large one and joins small
neighbours. So the points are projected onto the constraints, and joined by feasible paths.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._assessment.assessment import Assessment, best_first
from ..._problem.arrays import Floats
from ..._problem.problem import Problem
from ..._process.clock import Deadline
from ..._starts.projection import project
from .survey import Survey

_SMALL = 2_000  # Jacobian entries up to which every point is projected, not one for each cluster
_BISECTIONS = 4
_DETOUR = 0.8  # how much of a chord each half of the path may span
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Area:
    best: Assessment
    size: int


def areas(problem: Problem, found: Survey, tolerance: float, deadline: Deadline) -> list[Area]:
    """The feasible ones, most promising first; if there is none, those that come closest."""
    assert found.clustering is not None
    small = len(problem.jacobian_plan.outputs) <= _SMALL
    leaders, pieces = [], []
    for members in found.clustering.members(found.promise):
        ends = [found.ends[:, k] for k in (members if small else members[:1])]
        ends = [project(problem, x, deadline=deadline) for x in ends]
        points = [Assessment.plain(problem, x, tolerance) for x in ends]
        leaders.append(Area(min(points, key=lambda point: point.violation), len(members)))
        size = 1 if small else len(members)
        pieces += [Area(point, size) for point in points if point.is_feasible]
    ranked = sorted(pieces or leaders, key=lambda area: best_first(area.best))
    if not pieces:
        return ranked
    groups = _joined(problem, [piece.best.x for piece in ranked], tolerance, deadline)
    return [Area(ranked[group[0]].best, sum(ranked[k].size for k in group)) for group in groups]


def pioneers(problem: Problem, points: Floats, tolerance: float, deadline: Deadline) -> list[int]:
    """Of these columns, the first in each feasible region."""
    ends = [project(problem, x, deadline=deadline) for x in points.T]
    inside = [k for k, x in enumerate(ends) if problem.violation(x) <= tolerance]
    groups = _joined(problem, [ends[k] for k in inside], tolerance, deadline) if inside else []
    return [inside[group[0]] for group in groups]


def _joined(
    problem: Problem, points: list[Floats], tolerance: float, deadline: Deadline
) -> list[list[int]]:
    from scipy.cluster.hierarchy import DisjointSet, linkage
    from scipy.spatial.distance import pdist, squareform

    distances, sets = squareform(pdist(points)), DisjointSet(range(len(points)))
    nearest = distances.argsort(axis=1)[:, : _NEIGHBOURS + 1]
    pairs = {(min(i, j), max(i, j)) for i, row in enumerate(nearest) for j in row}
    if len(points) > 1:  # the spanning tree's edges reach between tight groups
        for length in linkage(squareform(distances), "single")[:, 2]:
            pairs.add(tuple(np.argwhere(distances == length)[0]))
    for i, j in sorted(pairs, key=distances.__getitem__):
        if not sets.connected(i, j) and _has_path(
            problem, points[i], points[j], tolerance, deadline
        ):
            sets.merge(i, j)
    return sorted(map(sorted, sets.subsets()))


def _has_path(problem: Problem, a: Floats, b: Floats, tolerance: float, deadline: Deadline) -> bool:
    """Bisect the chord and project each midpoint. Across a gap, one falls back to an end."""
    chords = [(a, b, _BISECTIONS)]
    for a, b, depth in chords:
        length = np.linalg.norm(b - a)
        if length <= np.sqrt(tolerance) * (1 + np.abs(a).max()):
            continue
        middle = project(problem, (a + b) / 2, deadline=deadline)
        longer = max(np.linalg.norm(middle - a), np.linalg.norm(middle - b))
        if problem.violation(middle) > tolerance or longer > _DETOUR * length:
            return False
        if depth > 1:
            chords += [(a, middle, depth - 1), (middle, b, depth - 1)]
    return True
