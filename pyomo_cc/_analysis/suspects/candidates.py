"""The changes that bear on a conflict: of one number, or of a whole indexed component."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from .data import LOWER, UPPER, Change, Data, Datum
from .elastic import Conflict
from .evidence import HAS_END, domain_end, is_fixed_variable
from .siblings import declared

_FARTHEST = 1e8  # times its size, that a number may have to move by its slope


def singles(data: Data, conflict: Conflict) -> list[Change]:
    found, own_rows = [], len(data.lifted.origins)
    is_parameter = np.isin(np.arange(data.problem.n), data.lifted.columns)
    for column in np.flatnonzero(conflict.bounds).tolist():
        side = int(np.sign(slope := conflict.bounds[column]))
        datum = data.parameter(column) if is_parameter[column] else data.bound(column, side)
        found.append(Change.of(datum, side, abs(slope)))
    for row in np.setdiff1d(np.flatnonzero(conflict.rows[:own_rows]), data.bound_rows).tolist():
        side = int(np.sign(slope := conflict.rows[row]))
        if not is_parametric(datum := data.limit(row, side)):
            found.append(Change.of(datum, side, abs(slope)))
    least = conflict.violation / _FARTHEST
    return [
        each
        for each in found
        if abs(each.value) < inf
        and each.slope * max(abs(each.value), 1.0) > least
        and reach(each) != each.value
    ]


def is_parametric(limit: Datum) -> bool:
    """Then its Params are named in its place."""
    end = limit.component.to_bounded_expression()[0 if limit.side == LOWER else 2]
    return end is not None and end.__class__ not in native_types and not end.is_constant()


def reach(change: Change) -> float:
    """How far its declaration lets it go."""
    datum, side = change.first, change.direction
    if datum.role == "limit" or change.is_factor:
        return side * inf if not change.is_factor or side == UPPER else 0.0
    end = domain_end(datum.component, side)
    if datum.role == "bound":  # where the domain is the bound, it is the domain that changes
        return side * inf if end == datum.value else end
    if is_fixed_variable(datum) and HAS_END[side](datum.component):
        return float(datum.component.bounds[side == UPPER])
    return end


def is_allowed(change: Change, value: float) -> bool:
    return change.direction * (reach(change) - value) >= 0


def wholes(data: Data, conflict: Conflict, changes: list[Change]) -> Iterator[Change]:
    """One declaration gives all its members the same bound, or the same wrong units."""
    involved: dict[tuple[int, str, int], list[Change]] = defaultdict(list)
    for change in changes:
        datum = change.first
        involved[id(declared(datum.component)), datum.role, datum.side].append(change)
    if not any(declared(each.first.component) is not each.first.component for each in changes):
        return
    members = _by_declaration(data)
    for (parent, role, side), some in involved.items():
        places = members[parent, role]
        whole = [_datum(data, role, place, side) for place in places]
        values = np.array([each.value for each in whole])
        if len(whole) < 2 or not np.isfinite(values).all() or {d.side for d in whole} != {side}:
            continue
        is_uniform = (values == values[0]).all()
        if len(some) < 2 and not (is_uniform and role == "bound"):
            continue
        if role == "limit" and not values.any():
            continue
        ratios = np.ones(len(whole)) if is_uniform else values
        slope = float((conflict.rows if role == "limit" else conflict.bounds)[places] @ ratios)
        if slope:
            value = float(values[0]) if is_uniform else 1.0
            change = Change((*whole,), (*ratios.tolist(),), value, int(np.sign(slope)), abs(slope))
            if reach(change) != value:
                yield change


def _datum(data: Data, role: str, place: int, side: int) -> Datum:
    if role == "parameter":
        return data.parameter(place)
    return data.bound(place, side) if role == "bound" else data.limit(place, side or UPPER)


def _by_declaration(data: Data) -> dict[tuple[int, str], list[int]]:
    compiled, lifted = data.lifted.compiled, data.lifted
    rows = np.delete(np.arange(len(lifted.origins)), data.bound_rows).tolist()
    groups: list[tuple[str, Any]] = [
        ("parameter", zip(lifted.columns.tolist(), lifted.parameters, strict=True)),
        ("bound", ((k, compiled.variables[k]) for k in data.free.tolist())),
        ("limit", ((k, compiled.constraints[k]) for k in rows)),
    ]
    found = defaultdict(list)
    for role, pairs in groups:
        for place, component in pairs:
            found[id(declared(component)), role].append(place)
    return found
