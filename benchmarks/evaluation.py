"""Compiling and evaluating, beside the NL writer, ASL and CasADi, as geometric means of CPU time.

The folder holds the corpus's core/ and large/. It needs a C compiler, Debian's libamplsolver-dev
and, unless told otherwise, `casadi`.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

from pyomo_cc._model.compiler import CompiledModel, compile_model
from pyomo_cc._starts.repair import enter_domains

from . import harness
from .nl import read_text

_BUDGET = 0.04  # CPU seconds for one timing
_CASADI_LIMIT = 15  # seconds; a model whose set-up takes longer is left out
_SMALL = 100  # constraints
_ASL_FLAGS = "-I/usr/include/ampl-netlib-solvers", "-lamplsolver", "-lm", "-ldl"


def build_asl_timer() -> Path:
    timer, source = harness.RESULTS / "asl_timer", Path(__file__).with_name("asl_timer.c")
    timer.parent.mkdir(exist_ok=True)
    if subprocess.run(["cc", "-O2", source, "-o", timer, *_ASL_FLAGS], check=False).returncode:
        sys.exit("The ASL timer needs a C compiler and Debian's libamplsolver-dev.")
    return timer


def seconds_once(action: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = action()
    return time.process_time() - began, result


def seconds_each(action: Callable[[], Any]) -> float:
    """The least of five rounds, as in asl_timer.c."""

    def one_round(count: int) -> float:
        return seconds_once(lambda: [action() for _ in range(count)])[0]

    count = 2
    while one_round(count) < _BUDGET / 5:
        count *= 2
    return min(one_round(count) for _ in range(5)) / count


def compile_fully(model: Any) -> CompiledModel:
    compiled = compile_model(model)
    _ = compiled.problem.evaluator, compiled.problem.hessian_plan
    return compiled


def two_points(compiled: CompiledModel) -> list[np.ndarray]:
    problem, random = compiled.problem, np.random.default_rng(0)
    return [enter_domains(problem, random.uniform(0.5, 1, problem.n), random) for _ in range(2)]


def in_file_order(compiled: CompiledModel, x: np.ndarray) -> np.ndarray:
    ordered = np.ones(len(compiled.model.x))
    ordered[[variable.index() for variable in compiled.variables]] = x
    return ordered


def beside_asl(source: str) -> harness.Row:
    """Values and first derivatives include the objective's, on both sides."""
    model = harness.load_model(source)
    with tempfile.TemporaryDirectory() as folder:
        nl, raw = Path(folder, "model.nl"), Path(folder, "points")
        row: harness.Row = {"writer": seconds_once(lambda: model.write(str(nl)))[0]}
        row["compile"], compiled = seconds_once(lambda: compile_fully(model))
        points = two_points(compiled)
        nl.write_text(read_text(Path(source)))
        np.concatenate([in_file_order(compiled, x) for x in points]).tofile(raw)
        command = [harness.RESULTS / "asl_timer", nl, raw, str(_BUDGET)]
        timed = subprocess.run(command, capture_output=True, text=True, check=True)
    row["asl_first"], row["asl_hessian"] = map(float, timed.stdout.split())
    problem, turns = compiled.problem, cycle(points)
    evaluator, weights = problem.evaluator, np.ones(problem.m + 1)
    row["first"] = seconds_each(lambda: (evaluator.values(next(turns)), evaluator.jacobian()))
    row["hessian"] = seconds_each(lambda: evaluator.hessian(problem.hessian_plan, weights))
    return row | {"constraints": problem.m, "status": "timed"}


def casadi_times(source: str) -> harness.Row:
    with tempfile.TemporaryDirectory() as folder:
        nl = Path(folder, "model.nl")
        nl.write_text(read_text(Path(source)))
        setup, functions = seconds_once(lambda: _casadi_functions(nl))
    row: harness.Row = {"casadi_setup": setup, "status": "timed"}
    for name, function in zip(("casadi_first", "casadi_hessian"), functions, strict=True):
        buffer, call = function.buffer()  # no conversion of arguments or results
        inputs = [np.linspace(0.5, 1, function.nnz_in(k)) for k in range(function.n_in())]
        outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for attach, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
            for k, array in enumerate(arrays):
                attach(k, memoryview(array))
        row[name] = seconds_each(call)
    return row


def _casadi_functions(nl: Path) -> tuple[Any, Any]:
    import casadi

    builder = casadi.NlpBuilder()
    builder.import_nl(str(nl))
    x, weights = casadi.SX.sym("x", len(builder.x)), casadi.SX.sym("w", len(builder.g))
    rows = casadi.Function("rows", builder.x, [builder.f, casadi.vertcat(*builder.g)])
    f, g = rows(*casadi.vertsplit(x))
    hessian = casadi.tril(casadi.hessian(f + casadi.dot(weights, g), x)[0])
    return (
        casadi.Function("first", [x], [f, g, casadi.gradient(f, x), casadi.jacobian(g, x)]),
        casadi.Function("hessian", [x, weights], [hessian]),
    )


Line = tuple[str, str, Any, Any]


def line(what: str, beside: str, ratios: list[float]) -> Line:
    return what, beside, geometric_mean(ratios) if ratios else "-", len(ratios)


def ratios(rows: list[harness.Row], ours: str, theirs: str) -> list[float]:
    return [row[ours] / row[theirs] for row in rows if ours in row and row.get(theirs, 0) > 0]


def evaluations(args: Any) -> Iterator[Line]:
    build_asl_timer()
    large, core = (
        harness.run_all(beside_asl, _jobs(args, name), args.out, args.jobs, 120)
        for name in ("large", "core")
    )
    small = [row for row in core if row.get("constraints", _SMALL) < _SMALL]
    yield line("Values + Jacobian, large", "ASL", ratios(large, "first", "asl_first"))
    yield line("Hessian, large", "ASL", ratios(large, "hessian", "asl_hessian"))
    yield line("Values + Jacobian, small core", "ASL", ratios(small, "first", "asl_first"))
    yield line("Compile, large", "NL writer", ratios(large, "compile", "writer"))
    if not args.no_casadi:
        out = args.out.with_suffix(".casadi.jsonl")
        jobs = _jobs(args, "large")
        theirs = harness.run_all(casadi_times, jobs, out, args.jobs, _CASADI_LIMIT)
        rows = [one | other for one, other in zip(large, theirs, strict=True)]
        yield line("Values + Jacobian, large", "CasADi", ratios(rows, "first", "casadi_first"))
        yield line("Hessian, large", "CasADi", ratios(rows, "hessian", "casadi_hessian"))
        yield line("Compile, large", "CasADi set-up", ratios(rows, "compile", "casadi_setup"))
        setups = [row["casadi_setup"] for row in rows if "casadi_setup" in row]
        yield "CasADi's median set-up, seconds", "-", median(setups), len(setups)


def _jobs(args: Any, name: str) -> list[harness.Row]:
    sources = harness.model_sources(args.folder / name, args.only)
    return [{"source": source} for source in sources[:: args.every]]


def main() -> None:
    parser = harness.argument_parser(__doc__, "evaluation")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="just each Nth model")
    parser.add_argument("--no-casadi", action="store_true")
    args = parser.parse_args()
    if args.folder is None:
        parser.error("give the folder that holds core/ and large/")
    harness.print_table(("What", "Beside", "Ratio", "Models"), [*evaluations(args)])


if __name__ == "__main__":
    main()
