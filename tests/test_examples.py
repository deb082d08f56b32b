import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# What each prints, and the optional package that it needs.
EXPECTED = {
    "quickstart": ("Ipopt alone: internalSolverError (invalid_number)\ncc_ipopt:    optimal", None),
    "reactor": (" H2 0.671", None),  # the textbook equilibrium
    "optimal_control": ("yield of B: 0.611", None),  # the known optimum
    "power_flow": ("bus 4: voltage", None),
    "multistart": ("Found 3 feasible regions", "matplotlib"),
    "dask_cluster": ("the widest gap is 0.5000", "distributed"),  # a 3 by 3 grid
    "infeasible_model": ("'needed' is 60; the model can be solved if it is at most 47.57", None),
    "find_the_mistake": ("168 is pumped, and there are 0 suspects", None),
    "consensus_then_any_solver": ("Radius 3.0", None),
    "recycle_flowsheet": ("Ipopt alone: infeasible\ncc_ipopt:    optimal", None),
    "kinetic_fit": ("k2  0.500349  0.00097", "pandas"),
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(path, tmp_path):
    expected, needs = EXPECTED[path.stem]
    if needs:
        pytest.importorskip(needs)
    environment = {**os.environ, "MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output(
        [sys.executable, path], cwd=tmp_path, env=environment, text=True
    )
    assert expected in printed
