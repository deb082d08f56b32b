"""How suspects reach the user, and what they leave alone."""

import io

import pyomo.environ as pyo
import pytest

import pyomo_cc
from benchmarks import mistakes, sound_models
from pyomo_cc._analysis.suspects import investigation
from pyomo_cc._analysis.suspects.trials import Trials
from pyomo_cc._feasibility.decide import Inquiry

from .helpers import first_of, report_of, tanks, towns


def described(suspects):
    return [(each.kind, each.advice, each.value) for each in suspects]


def test_the_report_leads_with_the_first_suspects():
    report = report_of(towns(north=45_000))
    lines = repr(report).splitlines()
    assert lines[1].startswith("Suspects") and lines[2] == f"  1. {report.suspects[0].advice}"


def test_names_stay_text_in_html():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["<b>"], initialize=5, mutable=True)
    m.x = pyo.Var(bounds=(0, 1))
    m.c = pyo.Constraint(expr=m.x >= m.p["<b>"])
    html = report_of(m)._repr_html_()
    assert "<ol><li>" in html and "&lt;b&gt;" in html and "<b>" not in html


def test_nothing_is_computed_until_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(investigation, "Trials", None)
    assert "Suspects" not in repr(report_of(towns()))
    report = report_of(towns(north=45_000))
    pyomo_cc.check_feasibility(towns(north=45_000))
    with pytest.raises(TypeError):
        _ = report.suspects
    assert "The search for suspects failed (TypeError" in repr(report)


def test_printing_says_when_it_stopped_short(monkeypatch):
    monkeypatch.setattr(investigation, "_budget", lambda solved: 10)
    report = report_of(towns(north=45_000))
    assert "stopped short; .suspects searches further" in repr(report)
    assert report.suspects[0].value == 61


def test_the_model_is_left_as_it_was():
    def state():
        m.pprint(text := io.StringIO())
        return text.getvalue()

    m = towns(north=45_000)
    m.loss = pyo.Param(range(50), default=1, mutable=True)
    m.plant.set_value(sum(m.ship.values()) + m.loss[7] <= m.supply)
    report, before = report_of(m), state()
    assert report.suspects and state() == before and list(m.loss.sparse_keys()) == [7]


def test_an_interrupted_search_can_be_asked_for_again(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    report = report_of(towns(north=45_000))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trials, "solve", interrupted)
        repr(report)
    assert report.suspects[0].value == 61


@pytest.mark.parametrize("ask", [report_of, pyomo_cc.check_feasibility])
def test_a_change_to_the_model_is_noticed(ask):
    result = ask(m := towns(north=45_000))
    m.demand["east"] = 31
    assert "No suspects were looked for" in repr(result)
    with pytest.raises(RuntimeError, match=r"model has changed.*served\[east\]"):
        _ = result.suspects
    m.demand["east"] = 30
    assert "at most 61" in repr(result)
    found = result.suspects
    m.demand["north"] = found[0].value
    assert result.suspects is found


def loose():
    m = tanks()
    m.feed[3].unfix()
    return m


@pytest.mark.parametrize("build", [lambda: towns(north=45_000), loose, towns])
def test_check_feasibility_gives_the_same_suspects(build):
    checked, solved = pyomo_cc.check_feasibility(build()).suspects, report_of(build()).suspects
    assert described(checked) == described(solved)
    assert bool(checked) == (build is not towns)


def test_check_feasibility_takes_a_proof_that_only_the_solve_finds(monkeypatch):
    for name in ("by_linear_part", "by_propagation", "_by_convexity"):
        monkeypatch.setattr(Inquiry, name, lambda *arguments: None)
    monkeypatch.setattr(Inquiry, "_box", property(lambda self: self._problem.bounds))
    m = towns(north=45_000)
    result = pyomo_cc.check_feasibility(m, retries=0)
    assert (result.verdict, result.proof) == ("infeasible", report_of(m).proof)
    assert {each.name for each in result.conflict} == {"plant", "served[north]"}


def test_bounds_that_contradict_each_other_are_suspects_too():
    m = towns()
    m.ship["east"].setub(-1)
    assert pyomo_cc.check_feasibility(m).suspects[0].components == (m.ship["east"],)
    m = towns()
    m.ship["west"].fix(-1, skip_validation=True)
    assert pyomo_cc.check_feasibility(m).suspects[0].components == (m.ship["west"],)


def test_the_recipe_for_integers_works():
    pytest.importorskip("highspy")
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(domain=pyo.Integers, bounds=(1, 9)), pyo.Var(bounds=(0, 5))
    model.c = pyo.Constraint(expr=model.x**2 <= model.n)
    model.o = pyo.Objective(expr=(model.x - 2.4) ** 2 + 0.3 * model.n)
    first = first_of(model)
    assert (first.kind, first.components) == ("integer", (model.n,))
    recipe = first.advice[first.advice.index("SolverFactory") : -1]
    with pyomo_cc.replace_ipopt():
        eval(recipe, {"SolverFactory": pyo.SolverFactory, "model": model})
    best = min(range(1, 10), key=lambda n: (min(n**0.5, 2.4) - 2.4) ** 2 + 0.3 * n)
    assert model.n.value == pytest.approx(best)


@pytest.mark.parametrize("build", sound_models.TUNING, ids=lambda build: build.__name__)
def test_a_sound_model_has_no_suspects(build):
    assert mistakes.run(build.__name__, "sound", 0)["suspects"] == 0


@pytest.mark.parametrize("kind", ["Param", "bound", "limit", "too many"])
@pytest.mark.parametrize("name", ["vessel", "cooler"])
def test_a_suspects_value_makes_a_model_with_a_random_mistake_solve(name, kind):
    m, _, report = mistakes.planted(name, kind, seed=3)
    mistakes.apply(next(each for each in report.suspects if each.value is not None))
    assert report_of(m).solved
