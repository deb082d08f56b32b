"""Run Pyomo's own solver tests on cc_ipopt. Further arguments go to pytest.

Pyomo's packages lack the expected solutions that these tests compare with. Unless --baselines
names them, they are made with Pyomo's `ipopt` interface and an executable: `ipopt` if there is
one, else `pounce`. Nothing is downloaded.
"""

import argparse
import shutil
import sys
import sysconfig
import tempfile
from importlib import import_module
from pathlib import Path

import pytest
from pyomo.core.kernel.block import IBlock
from pyomo.environ import SolverFactory
from pyomo.solvers.tests import solvers
from pyomo.solvers.tests.models import base

import pyomo_cc  # noqa: F401

MODULES = "test_writers", "test_pickle", "test_no_solution_behavior"
CAPABILITIES = {"linear", "quadratic_objective", "quadratic_constraint"}
SUFFIXES = ["dual"]


def make_baselines() -> None:
    scripts = sysconfig.get_path("scripts")
    executable = shutil.which("ipopt") or shutil.which("pounce", path=scripts)
    if executable is None:
        sys.exit("Run 'pip install pyomo-pounce', put ipopt on the PATH, or give --baselines.")
    print(f"Expected solutions are from {executable}")
    for kind in base.all_models().values():
        case = kind()
        if not case.capabilities <= CAPABILITIES or case.solve_should_fail:
            continue
        case.generate_model(SUFFIXES)
        # A kernel model shares the baseline of its ordinary twin.
        if not isinstance(case.model, IBlock) and not Path(case.results_file).exists():
            case.warmstart_model()
            SolverFactory("ipopt", executable=executable).solve(case.model)
            case.save_current_solution(case.results_file, suffixes=case.test_suffixes)


def run(baselines: Path | None, arguments: list[str], scratch: Path) -> int:
    # The entry that Pyomo has for `ipopt`, under our name and in place of all others.
    solvers._test_solver_cases["cc_ipopt", "nl"] = solvers.initialize(
        name="cc_ipopt",
        io="nl",
        capabilities=CAPABILITIES,
        import_suffixes=SUFFIXES,
        export_suffixes=[],
        options={},
        io_options={},
    )
    modules = [import_module(f"pyomo.solvers.tests.checks.{name}") for name in MODULES]
    for module in modules:
        module.thisDir = str(scratch)  # where they write their solutions
    base.thisDir = str(baselines or scratch)
    if baselines is None:
        make_baselines()
    options = ["-q", "-p", "no:cacheprovider", "-W", "ignore::pytest.PytestUnknownMarkWarning"]
    return pytest.main([*options, *(module.__file__ for module in modules), *arguments])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--baselines", type=Path, help="pyomo/solvers/tests/models in a clone of Pyomo"
    )
    known, others = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(run(known.baselines, others, Path(folder)))
