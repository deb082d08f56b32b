"""The MUMPS that Ipopt is linked with, called as Ipopt calls it but with small fronts merged.

Before 5.6 MUMPS leaves fronts of a few rows apart unless it is told otherwise, and a sparse
factorisation then spends most of its time between fronts. Ipopt has no option for that.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._problem.arrays import Floats, Ints

_START, _END, _ANALYSE, _FACTORISE, _SOLVE = -1, -2, 1, 2, 3
_SHORT_OF_MEMORY, _SINGULAR, _MOST_DOUBLINGS = (-8, -9), (-6, -10), 20
_MOST_GROWTH, _FEW_ENTRIES = 5, 100_000  # of factors, beside what the analysis expects
_MOST_GROWTH_BY_CARE = 2  # at a raised pivot tolerance, which is easily lowered again
# Bytes into `DMUMPS_STRUC_C`, from each release's `dmumps_c.h` on a 64-bit system. A layout is
# used only if MUMPS writes that release's number where the layout has it.
_SHARED = {
    "sym": (0, "i4"),
    "par": (4, "i4"),
    "job": (8, "i4"),
    "comm_fortran": (12, "i4"),
    "icntl": (16, "60i4"),
    "keep": (256, "500i4"),
    "cntl": (2256, "15f8"),
    "n": (5416, "i4"),
    "nnz": (5432, "i8"),
    "irn": (5440, "u8"),
    "jcn": (5448, "u8"),
    "a": (5456, "u8"),
}
_LAYOUTS = {
    b"5.5.": {"rhs": (5600, "u8"), "infog": (6048, "80i4"), "version": (7072, "S30")},
    b"5.8.": {"rhs": (5640, "u8"), "infog": (6120, "80i4"), "version": (7144, "S30")},
}
_ROOM = 1 << 16  # several times the size of any release's structure


class Mumps:
    """One symmetric matrix at a time, from triplets counted from 1. `close` frees its memory."""

    def __init__(self, library: Any, options: Mapping[str, Any]) -> None:
        """`options` are Ipopt's for MUMPS."""
        self._dmumps_c, self._memory = library.dmumps_c, np.zeros(_ROOM, np.uint8)
        self._address = ctypes.c_void_p(self._memory.ctypes.data)
        self._id = self._view(_SHARED)
        self._id["sym"], self._id["par"], self._id["comm_fortran"] = 2, 1, -987654
        self._run(_START)
        self._id["icntl"][:4] = 0  # no output
        for release, fields in _LAYOUTS.items():
            if (view := self._view(_SHARED | fields))["version"].startswith(release):
                self._id, self.version = view, view["version"].decode().strip()
                break
        else:
            self.close()
            raise OSError("The layout of this release of MUMPS is not known.")
        self._options, self._highest_level = options, sys.maxsize
        self._rows: Ints | None = None

    def factorise(
        self, rows: Ints, columns: Ints, values: Floats, level: int, is_suspect: bool = False
    ) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        `level` is how often Ipopt has asked for more careful pivoting. A matrix that
        `is_suspect` already counts as singular once its delayed pivots swell the factors.
        """
        self._id["a"] = values.ctypes.data
        if rows is not self._rows:
            if self._analyse(rows, columns) in _SINGULAR:
                return None
            self._rows, self._columns = rows, columns
        for _ in range(_MOST_DOUBLINGS):
            level = min(level, self._highest_level)
            self._id["cntl"][0] = self._pivot_tolerance(level)
            if self._status(_FACTORISE) not in _SHORT_OF_MEMORY:
                break
            if not (self._is_swollen(level) and (level or is_suspect)):
                self._id["icntl"][13] *= 2
            elif level:
                self._highest_level = level - 1
            else:
                return None
        return None if self._checked() in _SINGULAR else int(self._id["infog"][11])

    def solve(self, right: Floats) -> None:
        """In place."""
        self._id["rhs"] = right.ctypes.data
        self._run(_SOLVE)
        self._checked()

    def close(self) -> None:
        self._run(_END)

    def _analyse(self, rows: Ints, columns: Ints) -> int:
        self._id["n"], self._id["nnz"] = max(rows.max(), columns.max()), len(rows)
        self._id["irn"], self._id["jcn"] = rows.ctypes.data, columns.ctypes.data
        icntl = self._id["icntl"]
        icntl[5] = self._options.get("mumps_permuting_scaling", 7)
        icntl[12] = 1  # the last front counts towards the inertia too
        icntl[13] = self._options.get("mumps_mem_percent", 1000)
        self._id["keep"][196] = 1  # merge small fronts
        self._run(_ANALYSE)
        return self._checked()

    def _is_swollen(self, level: int) -> bool:
        """So many pivots can be delayed that one factorisation takes seconds."""
        expected, growth = int(self._id["infog"][19]), 1 + int(self._id["icntl"][13]) / 100
        most = _MOST_GROWTH_BY_CARE if level else _MOST_GROWTH
        return growth >= most and not 0 <= expected * growth < _FEW_ENTRIES

    def _pivot_tolerance(self, level: int) -> float:
        first = self._options.get("mumps_pivtol", 1e-6)
        return min(first**0.5**level, self._options.get("mumps_pivtolmax", 0.1))

    def _run(self, job: int) -> None:
        self._id["job"] = job
        self._dmumps_c(self._address)

    def _status(self, job: int) -> int:
        self._run(job)
        return int(self._id["infog"][0])

    def _checked(self) -> int:
        status = int(self._id["infog"][0])
        if status < 0 and status not in _SINGULAR:
            raise MumpsError(f"MUMPS returned INFO(1) = {status}.")
        return status

    def _view(self, fields: Mapping[str, tuple[int, str]]) -> Any:
        offsets, formats = zip(*fields.values(), strict=True)
        layout: Any = {"names": [*fields], "offsets": offsets, "formats": formats}
        return self._memory.view(np.dtype(layout | {"itemsize": _ROOM}))[0]


class MumpsError(Exception):
    """Such as a lack of memory."""
