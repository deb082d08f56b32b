"""The variants, against the papers' numbers and against plain loops."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from benchmarks.variants import PAPER
from pyomo_cc import initialize
from pyomo_cc._consensus.loop import consensus
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._options.declared import parse_options
from pyomo_cc._options.variant import Variant, parse_variant
from tests.helpers.consensus_models import (
    THREE_CONES,
    build,
    line_and_ellipse,
    plain_consensus,
    point,
    random_model,
    started,
)

RULES = "Basic", "SUM", "FDfar", "DBavg", "DBmax"
INGREDIENTS = list(product(RULES, (None, 2, 3), (None, "q", "n")))


def name_of(rule, period, quadratic):
    name = f"{rule}_A_{period}" if period else rule
    return f"Q_{name}_{quadratic}" if quadratic else f"L_{name}"


def after(model, iterations, **options):
    initialize(model, max_iter=iterations, constraints="all", output="last", **options)
    return point(model)


@pytest.mark.parametrize(
    ("variant", "first", "second", "violations"),
    [
        ("L_Basic", (6.83616, -4.83644), (5.63769, -2.79387), (1.476, 77.479)),
        ("L_SUM", (5.67233, -1.67288), (3.16202, 0.21648), (0.942, 15.576)),
        ("L_Basic_A_3", (6.83616, -4.83644), (5.37841, -0.87393), (0.184, 51.653)),
        ("Q_Basic_q", (5.33427, -3.44182), (3.82467, -1.17334), (1.669, 32.138)),
    ],
)
def test_worked_example_of_2012(variant, first, second, violations):
    assert after(line_and_ellipse(), 1, variant=variant) == approx(first, abs=5e-6)
    assert after(model := line_and_ellipse(), 2, variant=variant) == approx(second, abs=5e-6)
    assert [abs(c() - c.ub) for c in model.c.values()] == approx(violations, abs=5e-4)


@pytest.mark.parametrize(
    ("kept", "variant", "vector"),
    [
        (1, "L_Basic", (2.16, 2.16)),
        (2, "L_Basic", (-4.488, 4.167)),
        (2, "Q_SUM_q", (-7.492, 6.956)),
    ],
)
def test_feasibility_vectors_of_2012(kept, variant, vector):
    model = line_and_ellipse()
    model.c[3 - kept].deactivate()
    assert after(model, 1, variant=variant) - (8, -8) == approx(vector, abs=1e-3)


@pytest.mark.parametrize(
    ("backtrack", "steps", "end", "inside"),
    [
        (False, 11, (0.0775, -0.8696), [False, True, False]),
        (True, 4, (3.1536, -0.5379), [True] * 3),
    ],
)
def test_worked_example_of_2010(backtrack, steps, end, inside):
    model = started(THREE_CONES.model(), (-8, 6))
    result = initialize(model, variant="L_Basic", alpha=0.01, backtrack=backtrack)
    assert (result.iterations, result.status, result.interior) == (steps, "converged", backtrack)
    assert point(model) == approx(end, abs=5e-5)
    assert (THREE_CONES.slacks(point(model)) > 0).tolist() == inside


@pytest.mark.parametrize("backtrack", [False, True])
@pytest.mark.parametrize("ingredients", INGREDIENTS, ids=lambda parts: name_of(*parts))
def test_variant_equals_a_plain_loop(ingredients, backtrack):
    compared = 0
    for seed in range(3):
        model = random_model([seed, INGREDIENTS.index(ingredients)])
        expected = plain_consensus(model, *ingredients, backtrack, iterations=5)
        end = after(model, len(expected) - 1, variant=name_of(*ingredients), backtrack=backtrack)
        assert end == approx(expected[-1], abs=1e-7)
        compared += len(expected) - 1
    assert compared >= 4


@pytest.mark.parametrize("variant", ["L_Basic_A_3", "Q_FDfar_n", "Q_DBmax_q", "L_DBavg", "L_SUM"])
def test_batch_equals_single_runs(variant):
    problem = compile_model(random_model(0)).problem
    starts = np.random.default_rng(1).uniform(-3, 3, (problem.n, 6))
    options = parse_options({"variant": variant, "max_iter": 6, "backtrack": True, "alpha": 0.3})
    batch = consensus(problem, starts, options)
    for k in range(6):
        single = consensus(problem, starts[:, [k]], options)
        assert batch.x[:, k] == approx(single.x[:, 0])
        assert (batch.status[k], batch.iterations[k]) == (single.status[0], single.iterations[0])


@pytest.mark.parametrize(
    ("rule", "end"),
    [
        ("Basic", (1, 0.5)),
        ("SUM", (3, 2)),
        ("FDfar", (0, -7)),
        ("DBavg", (3, 0.5)),
        ("DBmax", (4, -0.5)),
    ],
)
def test_rules_with_a_majority_and_a_tie(rule, end):
    def votes(x, y):
        return [x >= 2, x >= 4, x <= -3, y >= 5, y >= 6, y <= -7, y <= -2]

    assert after(build((0, 0), votes), 1, variant=f"L_{rule}") == approx(end)


def test_quadratic_vector_without_a_root_goes_to_the_turning_point():
    model = build([5], lambda x: [(x - 2) ** 2 + 1 == 0])
    assert after(model, 1, variant="Q_Basic_q") == approx([2])


def test_q_keeps_linear_vectors_for_a_cubic():
    assert after(build([2], lambda x: [x**3 == 5]), 1, variant="Q_Basic_q") == approx([1.75])
    taylor_root = 1 + np.sqrt(0.5)  # of 3 + 12 (x - 2) + 6 (x - 2)^2
    assert after(build([2], lambda x: [x**3 == 5]), 1, variant="Q_Basic_n") == approx([taylor_root])


def test_augmentation_with_no_changed_constraint_takes_a_linear_step():
    model = build((0, 0), lambda x, y: [x >= 4, y >= 1])
    assert after(model, 2, variant="L_FDfar_A_3") == approx((4, 1))


def test_augmentation_ignores_a_change_that_is_only_rounding():
    model = build((0.1, 0.2), lambda x, y: [x - y >= 7.3, x + y >= 1.3])
    assert after(model, 2, variant="L_FDfar_A_3") == approx((4.3, -3))


def test_constraint_without_a_gradient_casts_no_vote():
    problem = compile_model(build((0, 0), lambda x, y: [x**2 >= 1, x + y**2 >= 0, y >= 2])).problem
    options = parse_options({"variant": "L_Basic", "constraints": "all", "output": "last"})
    run = consensus(problem, np.zeros((2, 1)), options)
    assert (run.x[:, 0].tolist(), run.status) == ([0, 2], ["no_gradient"])


def test_step_that_leaves_a_domain_is_shortened():
    model = build([50], lambda x: [pyo.log(x) == 0])  # the first full step ends at -146
    assert initialize(model, variant="L_Basic", alpha=1e-9).status == "converged"
    assert point(model) == approx([1])


def test_every_name_parses():
    assert len(set(map(parse_variant, PAPER))) == 18
    for parts in [*INGREDIENTS, ("SUM", 1, None), ("DBmax", 250, "n")]:
        name = name_of(*parts)
        assert parse_variant(name) == parse_variant(name.lower()) == Variant(*parts)
        assert str(Variant(*parts)) == name


@pytest.mark.parametrize(
    ("wrong", "nearest"),
    [
        ("DBmax", "L_DBmax"),
        ("L_Basic_A3", "L_Basic_A_3"),
        ("L_SUM_11", "L_SUM_A_11"),
        ("L_Basic_A_0", "L_Basic_A_3"),
        ("L_Fdfr", "L_FDfar"),
        ("Q_SUM", "Q_SUM_[qn]"),
        ("L_SUM_q", "(L_SUM|Q_SUM_q)"),
    ],
)
def test_wrong_name_gets_the_grammar_and_the_nearest(wrong, nearest):
    with pytest.raises(ValueError, match=f"{wrong}.*<L or Q>_<Basic.*Did you mean '{nearest}'"):
        initialize(line_and_ellipse(), variant=wrong)
