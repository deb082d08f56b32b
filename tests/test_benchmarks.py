"""The tools that the published figures rest on."""

import gzip
import math
import os
import sys
import time

import pyomo.environ as pyo
import pytest

from benchmarks import __main__ as entry
from benchmarks import corpus, global_optima, harness, jump, protocol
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


def run_benchmark(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["benchmarks", *map(str, arguments)])
    with pytest.raises(SystemExit) as ending:
        entry.main()
    return ending.value.code


@pytest.mark.parametrize("name", entry.scripts())
def test_each_benchmark_is_listed_and_has_help(name, monkeypatch, capsys):
    assert run_benchmark(monkeypatch, "--help") == 0
    assert f"\n  {name} " in capsys.readouterr().out
    assert run_benchmark(monkeypatch, name, "--help") == 0
    assert "usage: " in capsys.readouterr().out


JUMP = """using JuMP
m = Model()
@variable(m, objvar)
x_Idx = Any[1, 2]
LB = [-1, -Inf]
UB = [4, Inf]
@variable(m, LB[i] <= x[i in x_Idx] <= UB[i])
y_Idx = Any[7]
@variable(m, y[y_Idx] >= 0)
set_upper_bound(y[7], 1E1)  # a comment
setlowerbound(x[2], -3.0)
@NLconstraint(m, e1, - (x[1])^2+12/x[2]/2-2^3^2*y[7]^(-1) <= -5e-1)
@constraint(m, e2, x[1]-(x[2]-y[7]) >= 1.0)
@NLconstraint(m, e3, -exp(x[1])*sqrt(y[7])+2*objvar == 6.0)
@objective(m, Max, objvar)
m = m
"""
MPEC = """from pyomo.environ import *
from pyomo.mpec import *
model = AbstractModel()
model.start = Param()
model.a, model.b = Var(initialize=model.start), Var()
model.f = Objective(rule=lambda m: (m.a - 1) ** 2 + m.b)
model.g = Complementarity(rule=lambda m: complements(m.a >= 0, m.b >= 0))
"""


def test_a_jump_script_is_read_with_julias_precedence():
    m = jump.read_model(JUMP, "made_up")
    _, *variables = m.x.values()
    assert [each.bounds for each in variables] == [(-1, 4), (-3, None), (0, 10)]
    for variable, value in zip(variables, (3, 2, 4), strict=True):
        variable.value = value
    rows = [(c.lb, c(), c.ub) for c in m.c.values()]
    assert rows == [(None, -9 + 3 - 128, -0.5), (1, 5, None)]
    assert (m.objective(), m.objective.sense) == (pytest.approx(3 + math.exp(3)), pyo.maximize)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2*objvar ==", "2*objvar <="),
        ("2*objvar", "objvar^2"),
        ("x[1]-(x[2]", "objvar-(x[2]"),
        ("y[7], 1E1", "objvar, 1E1"),
    ],
)
def test_objvar_stays_unless_one_equation_alone_defines_it(old, new):
    m = jump.read_model(JUMP.replace(old, new), "made_up")
    assert len(m.c) == 3 and m.objective.expr is m.x[1]


@pytest.mark.parametrize("line", ["setcategory(x[1], :Bin)", "@constraint(m, e, 2x[1] <= 1)"])
def test_jump_that_is_not_understood_is_refused(line):
    with pytest.raises(ValueError, match=r"not understood|Unexpected"):
        jump.read_model(JUMP + line, "made_up")


def test_the_sets_are_built_from_clones_and_compared_with_ours(tmp_path, monkeypatch, capsys):
    files = {
        "instances/global/twin.jl": JUMP.replace(">= 1.0", ">= 1.5"),
        "instances/prince/twin.jl": JUMP,
        "instances/prince/revised.jl": JUMP.replace("Max", "Min"),
        "instances/prince/broken.jl": "end",
        "macmpec/pair.py": MPEC,
        "macmpec/pair.dat": "param start := 5;",
        "cute/bowl_cute.py": MPEC.rpartition("model.g")[0].replace("Param()", "Param(default=2)"),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def checksum(*numbers):
        return sum(abs(math.asinh(each + x)) for each in numbers)

    x = 0.731
    rows = -(x**2) + 6 / x - 512 / x + 0.5, x - 1
    ours = f"3 2 {checksum(-1, 4, -3, 0, 10, *rows, -3 - math.exp(x) * x**0.5 / 2)}"
    lists = dict.fromkeys(corpus.LIBRARIES, "")
    lists["core"] = "".join(f"{name} {ours}\n" for name in ("twin", "revised", "broken", "absent"))
    lists["global"] = f"twin {ours} -7.5"
    lists["own"] = f"bowl 2 0 {checksum(2, (x - 1) ** 2 + x)}\nmpec_pair 0 0 0"
    for name, text in lists.items():
        (tmp_path / f"{name}.txt").write_text(text)
    monkeypatch.setattr(corpus, "SETS", tmp_path)
    out = tmp_path / "out"
    command = "corpus", out, "--minlplib", tmp_path, "--pyomo-models", tmp_path

    assert run_benchmark(monkeypatch, *command, "--only", "bowl") == 0
    assert run_benchmark(monkeypatch, *command) == 1
    printed = capsys.readouterr().out
    assert (
        "revised: different\ncore/broken: unreadable\ncore/absent: missing\ncore: 1 of 4" in printed
    )
    assert 1 in [c.lb for c in read_model(out / "core/twin.nl.gz").c.values()]
    assert global_optima.best_known(out / "global") == {"twin": -7.5}
    pair = read_model(out / "own/mpec_pair.nl.gz", with_values=True)
    assert 5 in [each.value for each in pair.x.values()]
    assert 2 in [c.body.polynomial_degree() for c in pair.c.values()]
