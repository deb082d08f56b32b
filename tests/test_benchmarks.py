"""The tools that the published figures rest on."""

import gzip
import os
import sys
import time

import pyomo.environ as pyo
import pytest

from benchmarks import harness, protocol
from benchmarks.nl import read_model


def test_an_nl_file_reads_back_as_the_model_that_wrote_it(tmp_path):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(1, 4), initialize=2), pyo.Var(bounds=(None, 3), initialize=2)
    m.e = pyo.Expression(expr=m.a * pyo.exp(m.b) + 2 * m.a)
    m.c = pyo.Constraint(expr=(1, m.e + pyo.tanh(m.a) + m.a / m.b + m.b**2 + 3 * m.b, 9))
    m.o = pyo.Objective(expr=m.e**2 - m.b + 5, sense=pyo.maximize)
    m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    (tmp_path / "m.nl.gz").write_bytes(gzip.compress((tmp_path / "m.nl").read_bytes()))
    copy = read_model(tmp_path / "m.nl.gz")
    assert [x.value for x in copy.x.values()] == [None, None]
    assert {x.bounds for x in copy.x.values()} == {(1, 4), (None, 3)}
    copy.x.set_values({0: 2, 1: 2})
    assert (copy.c[0].lb, copy.c[0](), copy.c[0].ub) == pytest.approx((1, m.c(), 9))
    assert (copy.objective(), copy.objective.sense) == (pytest.approx(m.o()), pyo.maximize)


def test_violation_counts_bounds_and_undefined_points():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(None, 2))
    m.c = pyo.Constraint(expr=pyo.sqrt(m.x) >= 1)
    found = []
    for x in (1.5, 0.25, 5, -1):
        m.x.set_value(x, skip_validation=True)
        found.append(protocol.violation(m))
    assert found == [0, 0.5, 3, float("inf")]


def job(kind):
    if kind == "crashes":
        os._exit(3)
    if kind == "hangs":
        time.sleep(60)
    return {"status": "done", "process": os.getpid(), "ratio": 1 / (kind != "raises")}


@pytest.mark.skipif(sys.platform != "linux", reason="needs processes that start at once")
def test_runs_are_isolated_and_resume(tmp_path):
    jobs = [{"kind": kind} for kind in ("crashes", "hangs", "raises", "works")]
    rows = harness.run_all(job, jobs, tmp_path / "out.jsonl", 4, timeout=2)
    assert [row["status"] for row in rows] == ["crashed", "hung", "raised", "done"]
    with (tmp_path / "out.jsonl").open("a") as file:
        file.write('{"job": {"ki')
    assert harness.run_all(job, jobs, tmp_path / "out.jsonl", 4, timeout=2) == rows
