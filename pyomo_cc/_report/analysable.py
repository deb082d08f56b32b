"""The questions that a report answers about its solution. Their code is loaded when they come."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._analysis.solved import Solved
from .._process.loading import paused_collector
from .points import Loadable

if TYPE_CHECKING:
    from .covariance import Covariance
    from .sensitivity import Sensitivity


@dataclass(frozen=True, eq=False, repr=False)
class Analysable(Loadable):
    _solved: Solved = field(kw_only=True)

    def sensitivity(self, parameters: Any) -> Sensitivity:
        """Derivatives of the solution by mutable Params and fixed Vars.

        `parameters` is one of those, indexed or not, or a list of them. It raises `ValueError` if
        the solve failed, or the model has changed since.
        """
        from .sensitivity import Sensitivity

        with paused_collector():
            return Sensitivity(self._solved, parameters)

    def covariance(self, variables: Any = None) -> Covariance:
        """The covariance and standard errors of a least-squares fit, as SciPy's `curve_fit` gives.

        `variables` are any free Vars, such as predictions; by default, the fit's parameters. It
        raises `ValueError` if the solve failed, or the model is no fit or has changed since.
        """
        from .covariance import Covariance

        return Covariance(self._solved, variables)
