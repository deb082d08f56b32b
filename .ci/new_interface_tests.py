"""Run the generic tests of `pyomo.contrib.solver` on cc_ipopt. Arguments go to pytest.

They are those that Pyomo runs on its `ipopt`, each with and without `linear_presolve`.
"""

import sys

import pyomo.environ  # noqa: F401
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers import ipopt

import pyomo_cc

MODULE = "pyomo.contrib.solver.tests.solvers.test_solvers"
# These must fail.
EXCEPTIONS = {
    "test_presolve_with_zero_coef_1_ipopt": "it expects locallyInfeasible, where we have a proof",
    **dict.fromkeys(
        ["test_results_infeasible_03_ipopt_presolve", "test_results_infeasible_04_ipopt"],
        "it expects a proof or a last point, where we give both",
    ),
}


class OnlyOurs:
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        # The tests ask whether a solver is Pyomo's Ipopt, to excuse it from giving proofs.
        sys.modules[MODULE].Ipopt = PYOMOS
        items[:] = [item for item in items if "ipopt" in item.name]
        for item in items:
            if reason := EXCEPTIONS.get(item.name):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=True))


if __name__ == "__main__":
    pyomo_cc.replace_ipopt()
    PYOMOS, ipopt.Ipopt = ipopt.Ipopt, SolverFactory.get_class("ipopt")  # for their lists
    options = [
        "-q",
        "-rxs",
        "-p",
        "no:cacheprovider",
        "-W",
        "ignore::pytest.PytestUnknownMarkWarning",
    ]
    sys.exit(pytest.main([*options, "--pyargs", MODULE, *sys.argv[1:]], plugins=[OnlyOurs()]))
