import subprocess
import sys

import numpy as np
import pytest

import pyomo_cc
from docs.options_table import PAGE, table
from pyomo_cc._options.declared import parse_options


def test_the_reference_page_matches_the_declarations():
    assert table() in PAGE.read_text(encoding="utf-8"), "run: python -m docs.options_table"


def test_values_are_taken_as_people_type_them():
    typed = {
        "CC_Variant": " l_sum ",
        "cc_alpha": "1e-6",
        "cc_beta": 1,
        "cc_max_iter": "1e3",
        "cc_samples": np.int64(7),
        "cc_backtrack": "Yes",
        "cc_time_limit": "None",
        "cc_multistart": "CLUSTER",
    }
    options = parse_options(typed)
    assert (str(options.variant), options.alpha, options.beta) == ("L_SUM", 1e-6, 1.0)
    assert (options.max_iter, options.samples, options.backtrack) == (1000, 7, True)
    assert (options.time_limit, options.multistart) == (None, "cluster")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("cc_retrys", 1, "Did you mean 'cc_retries'"),
        ("cc_retries", -1, "cc_retries cannot be -1. Expected at least 0"),
        ("cc_samples", 2.5, "whole number"),
        ("cc_alpha", float("nan"), "Expected a number"),
        ("cc_multistart", "clustered", "Did you mean 'cluster'"),
        ("cc_executor", 4, "concurrent.futures.Executor"),
        ("cc_interior", True, "Unknown option"),
    ],
)
def test_a_bad_option_is_refused_with_the_remedy(name, value, message):
    with pytest.raises(ValueError, match=message):
        parse_options({name: value})


def test_every_public_name_resolves():
    assert all(callable(getattr(pyomo_cc, name)) for name in pyomo_cc.__all__)
    assert not hasattr(pyomo_cc, "solve")


def test_importing_defers_the_numerical_libraries():
    script = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_cc;"
        "print(*{'numpy', 'scipy', 'cyipopt', 'matplotlib'} & set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize("name", ["cc_ipopt", "cc_ipopt_v2"])
def test_a_solve_leaves_scipy_stats_until_it_is_used(name):
    script = f"""
import gc, sys, pyomo.environ as pyo, pyomo_cc
before, m = "scipy.stats" in sys.modules, pyo.ConcreteModel()
m.x = pyo.Var()
m.o = pyo.Objective(expr=(m.x - 1) ** 2)
if pyo.SolverFactory("{name}").available(False):
    pyo.SolverFactory("{name}").solve(m)
assert gc.isenabled() and ("scipy.stats" in sys.modules) == before
from pyomo.common.dependencies import scipy, scipy_available
assert scipy_available and scipy.stats.norm.cdf(0) == 0.5
"""
    subprocess.run([sys.executable, "-c", script], check=True)
