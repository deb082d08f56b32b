"""Compare a component with its siblings: the other members, in this block and in its siblings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from math import copysign, isfinite, log, log1p
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, VarList

from ..._problem.arrays import Floats

Trait = Callable[[Any], float]  # NaN for a member that does not count

_TRIMMED = 10  # one sibling in so many, at each end, may be a mistake too
_ENOUGH = 3  # siblings, beyond which an outlier is no more surprising
_OTHER_SIGN, _ZERO = 1.8, 1.2  # the surprise at these, for each sibling


@dataclass(frozen=True)
class Spread:
    """Where the values of a component's siblings lie."""

    count: int
    low: float
    median: float
    high: float
    is_trimmed: bool  # some lie far outside

    @property
    def width(self) -> float:
        """In logarithms. A few siblings show little of it."""
        small, large = sorted((abs(self.low), abs(self.high)))
        shown = log(large / small) if self.low * self.high > 0 else 2.0 * (large > 0)
        return shown + 0.1 + 1 / self.count

    def surprise(self, value: float) -> float:
        """About minus the logarithm of the chance of a value so far outside the others."""
        if self.low <= value <= self.high:
            return 0.0
        small, large = sorted((abs(self.low), abs(self.high)))
        is_one_signed = self.low * self.high > 0
        if value == 0 or large == 0:
            each = _ZERO
        else:
            gap = max(log(abs(value) / large), log(small / abs(value)) if is_one_signed else 0, 0)
            each = log1p(gap / self.width)
            if self.low * self.high >= 0 and copysign(1, value) * (self.low + self.high) < 0:
                each += _OTHER_SIGN
        return min(self.count, _ENOUGH) * each


def declared(component: Any) -> Any:
    """The indexed component, or kernel container, that it is a member of; else itself."""
    if hasattr(component, "parent_component"):
        return component.parent_component()
    parent = component.parent
    return parent if parent is not None and parent.ctype is component.ctype else component


class Siblings:
    """Each family is read once. Along each index, the members that share it form a slice."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._declared: dict[Any, dict[Hashable, list[Any]]] = {}
        self._slices: dict[Hashable, dict[Hashable, list[Any]]] = {}
        self._values: dict[tuple[int, Trait], Floats] = {}
        self._paths: dict[int, Hashable] = {}

    def family(self, component: Any) -> Hashable:
        parent = declared(component)
        if id(parent) not in self._paths:
            self._paths[id(parent)] = _path(parent)
        return self._paths[id(parent)]

    def spread(self, component: Any, trait: Trait) -> Spread | None:
        """Of the slice whose values lie closest together, since a table's columns may differ."""
        own, found = trait(component), []
        for values in self._traits(component, trait):
            count = len(values) - isfinite(own)
            if count > 0:
                place = int(values.searchsorted(own))
                ends = 0, count // _TRIMMED, count // 2, count - 1 - count // _TRIMMED, count - 1
                least, low, median, high, most = (float(values[k + (k >= place)]) for k in ends)
                core = Spread(count, low, median, high, True)
                is_whole = max(core.surprise(least), core.surprise(most)) < _ENOUGH
                found.append(Spread(count, least, median, most, False) if is_whole else core)
        return min(found, key=lambda each: each.width, default=None)

    def shares(self, component: Any, trait: Trait) -> list[float]:
        """For each slice, how surely the others have a trait that is 0 or 1; 0 with no others."""
        own = trait(component)
        counts = (
            (len(values) - values.searchsorted(1) - own, len(values) - 1)
            for values in self._traits(component, trait)
        )
        return [float(having / (count + 0.5)) for having, count in counts if count > 0] or [0.0]

    def _traits(self, component: Any, trait: Trait) -> Iterator[Floats]:
        if isinstance(declared(component), ConstraintList | VarList):  # they have nothing in common
            return
        slices = self._slices_of(component)
        for key in _slice_keys(component):
            if members := slices.get(key):
                if (id(members), trait) not in self._values:
                    values = np.array([trait(each) for each in members], dtype=float)
                    self._values[id(members), trait] = np.sort(values[np.isfinite(values)])
                yield self._values[id(members), trait]

    def _slices_of(self, component: Any) -> dict[Hashable, list[Any]]:
        family = self.family(component)
        if family not in self._slices:
            self._slices[family] = slices = defaultdict(list)
            for parent in self._parents(component):
                for member in _members(parent):
                    for key in _slice_keys(member):
                        slices[key].append(member)
        return self._slices[family]

    def _parents(self, component: Any) -> list[Any]:
        parent = declared(component)
        if not hasattr(parent, "parent_block"):
            return [parent]
        if parent.ctype not in self._declared:
            self._declared[parent.ctype] = families = defaultdict(list)
            for each in self._model.component_objects(parent.ctype):
                if not each.is_reference():
                    families[self.family(each)].append(each)
        return self._declared[parent.ctype].get(self.family(component), [parent])


def time_end(component: Any) -> int:
    """-1 or 1 if an index of it is the first or last point of a `ContinuousSet`, else 0."""
    for member in _lineage(component):
        index, place = _own_index(member), 0
        for subset in declared(member).index_set().subsets() if index else ():
            is_time = hasattr(subset, "get_finite_elements") and place < len(index)
            if is_time and index[place] in (subset.first(), subset.last()):
                return -1 if index[place] == subset.first() else 1
            place += subset.dimen if isinstance(subset.dimen, int) else 1
    return 0


def is_first(component: Any) -> bool:
    """Whether it is where a reference or an initial condition is usually set."""
    parent = declared(component)
    return time_end(component) < 0 or (
        parent is not component and next(_members(parent)) is component
    )


def _members(parent: Any) -> Iterator[Any]:
    """Going through all the values of a Param with a default would create those that it lacks."""
    if not hasattr(parent, "parent_component"):
        return iter(parent.components(active=None) if hasattr(parent, "components") else [parent])
    return iter(getattr(parent, "sparse_values", parent.values)())


def _lineage(component: Any) -> Iterator[Any]:
    """It and the blocks around it. Kernel components have no indices to compare."""
    while hasattr(component, "parent_block") and component.parent_block() is not None:
        yield component
        component = component.parent_block()


def _path(parent: Any) -> Hashable:
    return tuple(declared(each).local_name for each in _lineage(parent)) or id(parent)


def _own_index(member: Any) -> tuple[Any, ...]:
    index = None if declared(member) is member else member.index()
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _slice_keys(member: Any) -> list[Hashable]:
    index = [part for each in _lineage(member) for part in _own_index(each)]
    return [None, *enumerate(index)] if len(index) > 1 else [None]
