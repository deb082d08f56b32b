"""cyipopt's package is left unfinished, and nobody can tell."""

import subprocess
import sys

import pytest

from pyomo_cc._local.ipopt_library import backend

SCRIPT = """
import sys
from pyomo_cc._local.cyipopt_core import load_cyipopt
core = load_cyipopt()
assert sys.platform != "linux" or "scipy.optimize" not in sys.modules
from cyipopt import *
import cyipopt
assert Problem is core.Problem
assert cyipopt.exceptions.CyIpoptEvaluationError is core.CyIpoptEvaluationError
assert abs(minimize_ipopt(lambda x: (x[0] - 2) ** 2, [0.0]).x[0] - 2) < 1e-6
assert "__version__" in dir(cyipopt) and not hasattr(cyipopt, "nothing")
"""


@pytest.mark.skipif(backend() != "cyipopt", reason="needs cyipopt")
def test_the_package_finishes_loading_when_it_is_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=60)
