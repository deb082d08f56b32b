"""What `find_regions` found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

from .clusters import ClusterPlot
from .display import Block, Printable, Table, counted, violation_text
from .points import Loadable

_HEADER = "objective", "violation", "samples", "point"
_SHOWN = 3  # variables of each point


@dataclass(frozen=True, eq=False, repr=False)
class Region(Loadable):
    """Its `point` is the most promising one found in it."""

    feasible: bool
    violation: float
    objective: float | None
    size: int  # the samples that consensus brought here

    def _row(self) -> list[object]:
        values = self._values
        pairs = zip(values.variables[:_SHOWN], values.x, strict=False)
        point = ", ".join(sorted(f"{variable.name} = {value:.5g}" for variable, value in pairs))
        more = ", ..." if len(values.x) > _SHOWN else ""
        return [self.objective, violation_text(self.violation), self.size, point + more]

    def _blocks(self) -> list[Block]:
        return [Table(_HEADER, [self._row()])]


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Printable, Sequence[Region]):
    """The feasible regions, most promising first; failing any, the places that come closest."""

    _regions: tuple[Region, ...]
    _plot: ClusterPlot

    @overload
    def __getitem__(self, index: int) -> Region: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Region]: ...

    def __getitem__(self, index: int | slice) -> Region | Sequence[Region]:
        return self._regions[index]

    def __len__(self) -> int:
        return len(self._regions)

    def plot(self) -> Any:
        """A matplotlib figure of the distance histogram and the clusters."""
        return self._plot.draw()

    def _blocks(self) -> list[Block]:
        heading = f"Found {counted(len(self), 'feasible region')}."
        if not self[0].feasible:
            heading = (
                "Found no feasible region; these points come closest. "
                "pyomo_cc.check_feasibility(model) looks further."
            )
        return [heading, Table(("", *_HEADER), [[k, *r._row()] for k, r in enumerate(self)])]
