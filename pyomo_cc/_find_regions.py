"""The disjoint feasible regions of a model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ._assessment.standard import Standard
from ._forms.form import Form
from ._forms.scaled import Scaled
from ._model.compiler import compile_model
from ._model.guess import read_guess
from ._options.declared import is_given, parse_options
from ._process.clock import NEVER
from ._process.signals import guarded
from ._report.canvas import Plane
from ._report.clusters import ClusterPlot
from ._report.points import Values, user_objective
from ._report.regions import Region, Regions
from ._search.multistart.regions import areas
from ._search.multistart.survey import survey

_SURVEYS = 4  # after the first, in a scaled form, if the absolute tolerance has misjudged a point


@guarded
def find_regions(model: Any, **options: Any) -> Regions:
    """Concentrate a sample by consensus, and cluster it. The model is left as it was.

    The keywords are the solver's options without `cc_`. Unless given, `constraints` is `all` and
    `patience` is 0.
    """
    settings = parse_options({"constraints": "all", "patience": 0, **options}, "find_regions")
    deadline, tolerance = NEVER.within(settings.time_limit), settings.tolerance
    compiled = compile_model(model)
    if not compiled.variables:
        raise ValueError("The model has no free Var in an active Constraint or Objective.")
    compiled.check_bounds()
    problem, settings = compiled.problem, replace(settings, multistart="cluster")
    is_absolute = is_given("tolerance", options)
    standard = Standard(problem, read_guess(compiled).typical, tolerance, is_absolute)
    form, centre = Form(problem), compiled.start
    for _ in range(_SURVEYS):
        found = survey(
            form.problem, form.point_in(centre), settings, tolerance, deadline.share(0.7)
        )
        places = areas(form.problem, found, tolerance, deadline)
        points = [form.point_out(area.best.x) for area in places]
        assert found.clustering is not None
        shown = np.column_stack([form.point_out(x) for x in found.clustering.points.T])
        clustering = replace(found.clustering, points=shown)
        misjudged = [x for x in points if standard.disagrees(x)]
        is_settled = isinstance(form, Scaled) and all(standard.met(x).all() for x in points)
        if not misjudged or is_settled or deadline.passed:
            break
        form, centre = standard.form_at(misjudged[0]), misjudged[0]
    regions = [
        Region(
            bool(standard.met(x).all()),
            problem.violation(x),
            user_objective(compiled, problem.evaluate(x)[0]),
            area.size,
            _values=Values.of(compiled, x),
        )
        for area, x in zip(places, points, strict=True)
    ]
    feasible = [region for region in regions if region.feasible]
    return Regions(tuple(feasible or regions), ClusterPlot(clustering, Plane.of(compiled)))
