"""The figures that Pyomo's `ipopt` takes from Ipopt's log."""

from __future__ import annotations

import re
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigList, ConfigValue
from pyomo.contrib.solver.common.results import Results

from .._report.solve import Report

_LAUNCH = re.compile(r"^cc_ipopt launch (\d+)", re.MULTILINE)
_ROW = re.compile(
    r"^ *(\d+)(r?) *(-?(?:\d\.\d+e\S+|nan|inf)) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+)"
    r" +(\S+e[-+]\d+)([A-Za-z]?) +(\d+) *(.*)$",
    re.MULTILINE,
)
_COLUMNS = "objective", "inf_pr", "inf_du", "lg_mu", "d_norm", "lg_rg", "alpha_du", "alpha_pr"
_SUMMARY = {
    "incumbent_objective": "Objective",
    "dual_infeasibility": "Dual infeasibility",
    "constraint_violation": "Constraint violation",
    "variable_bound_violation": "Variable bound violation",
    "complementarity_error": "Complementarity",
    "overall_nlp_error": "Overall NLP error",
}
_ITERATIONS = re.compile(r"^Number of Iterations\.*: *(\d+)", re.MULTILINE)
_SECONDS = re.compile(r"^Total(?: CPU)? sec(?:ond)?s in ([^=]+?) *= *([\d.]+)", re.MULTILINE)


def fill_from_log(results: Results, log: str, report: Report, sign: float) -> None:
    """Counts and times are over all launches, and the rest is of the one that gave the answer.

    Pyomo's own parser is private, and warns of a log that is cut short or has several launches.
    """
    extra, part = results.extra_info, _log_of_answer(log, report)
    extra.return_code = 0
    extra.add("command_line", ConfigValue([], visibility=ADVANCED_OPTION))
    counts = [*map(int, _ITERATIONS.findall(log))]
    if len(counts) != len(report.launches):
        counts = [launch.iterations for launch in report.launches]
    extra.iteration_count = sum(counts)
    rows = [_row(*each) for each in _ROW.findall(part)]
    extra.add("iteration_log", ConfigList(rows, visibility=ADVANCED_OPTION))
    scaled: dict[str, float | None] = dict.fromkeys(_SUMMARY)
    for name, label in _SUMMARY.items():
        found = re.search(rf"^{label}\.*: +(\S+) +(\S+)$", part, re.MULTILINE)
        scaled[name], extra[name] = map(_number, found.groups()) if found else (None, None)
    extra.final_scaled_results = scaled
    if len(report.launches) > 1 or not rows:  # a retry may have been in other units
        extra.incumbent_objective = sign * (report.objective or 0.0)  # as Ipopt minimises it
        extra.constraint_violation = report.violation
    seconds: dict[str, float] = {}
    for name, figure in _SECONDS.findall(log):
        seconds[name] = seconds.get(name, 0.0) + float(figure)
    results.timing_info.update(seconds or {"IPOPT": sum(each.time for each in report.launches)})


def _log_of_answer(log: str, report: Report) -> str:
    """Empty where that launch kept no log, as in a multistart."""
    pieces = _LAUNCH.split(log)
    parts = dict(zip(map(int, pieces[1::2]), pieces[2::2], strict=True))
    ends = [(each.objective, each.violation) for each in report.launches]
    answer = report.objective, report.violation
    return parts.get(len(ends) - ends[::-1].index(answer) if answer in ends else len(ends), "")


def _row(iteration: str, restoration: str, *rest: str) -> dict[str, Any]:
    *figures, acceptance, trials, tags = rest
    return {
        "iter": int(iteration),
        **dict(zip(_COLUMNS, map(_number, figures), strict=True)),
        "ls": int(trials),
        "restoration": bool(restoration),
        "step_acceptance": acceptance or None,
        **({"diagnostic_tags": " ".join(tags.split())} if tags.strip() else {}),
    }


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:  # as for "-", where there was no regularisation
        return None
