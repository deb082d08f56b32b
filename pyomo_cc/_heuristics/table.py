"""Every heuristic, in the order in which they get their turns."""

from __future__ import annotations

from .._launch.instance import Instance
from .._starts.wide_search import is_searchable
from . import defects, elsewhere, equations, fits, nonsmooth, starts
from .heuristic import Heuristic, optimises, takes_forms, unsolved


def _is_small(instance: Instance) -> bool:
    return is_searchable(instance.problem)


def _may_fix_bounds(instance: Instance) -> bool:
    return (
        instance.solver.takes_hints and "bound_relax_factor" not in instance.launcher.user_options
    )


# Each treats a launch once.
REMEDIES = [
    Heuristic(defects.having("dependent"), defects.independent_equations, takes_forms),
    Heuristic(defects.lost_its_equations, defects.with_every_equation),
    Heuristic(equations.root_is_missed, equations.block_by_block),
    Heuristic(fits.fit_is_doubtful, fits.least_squares, budget=100_000),
    Heuristic(equations.few_decisions, equations.simulate_then_optimise),
    Heuristic(starts.led_astray, starts.unchanged),
    Heuristic(defects.beyond_a_bound, defects.exact_bounds, _may_fix_bounds),
    Heuristic(nonsmooth.stalled_by_a_kink, nonsmooth.smoothed_from_the_best, takes_forms),
    Heuristic(nonsmooth.better_but_loose, nonsmooth.as_written),
    Heuristic(nonsmooth.stalled_by_a_jump, nonsmooth.within_its_branch, takes_forms),
    Heuristic(defects.lacks_rank, defects.independent_equations, takes_forms),
    Heuristic(elsewhere.on_a_plateau, elsewhere.best_of_a_sample, optimises),
    Heuristic(defects.having("saddle"), defects.step_downhill),
    Heuristic(defects.having("runaway"), defects.beyond_the_pole),
    Heuristic(defects.misled_by_tolerances, defects.scaled_from_the_end, takes_forms),
    Heuristic(defects.beaten, defects.from_its_best, optimises),
    Heuristic(
        elsewhere.shut_down,
        elsewhere.wide_search_for_better,
        lambda each: optimises(each) and _is_small(each),
        5_000,
    ),
    Heuristic(elsewhere.never_feasible, elsewhere.wide_search, _is_small, 5_000),
    Heuristic(elsewhere.never_feasible, elsewhere.within_propagated_bounds),
    Heuristic(starts.misled_by_units, starts.scaled_values, takes_forms),
    Heuristic(equations.mostly_equations, equations.block_by_block),
]

# These take turns for as long as nothing has succeeded.
STARTS = [
    Heuristic(unsolved, start)
    for start in (
        starts.unchanged,
        starts.projected_adaptive,
        starts.projected_ones,
        starts.positive_adaptive,
        starts.projected_random,
        starts.feasibility_first,
        starts.scaled_values,
        starts.best_so_far,
        starts.larger_random,
        starts.as_drawn,
    )
]

# The last launch of a search that has failed, once the local solver's own run is made.
LAST_RESORT = Heuristic(defects.given_up, defects.taken_up_again)
