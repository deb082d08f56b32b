"""Interior points of random cones and convex quadratics (Weigandt, Tuthill and Jibrin, 2010)."""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_cc

from . import harness

KINDS = "cones", "quadratics"
PAPER = {"alpha": 0.01, "beta": 0.001, "max_iter": 500, "output": "last", "constraints": "all"}
METHODS: dict[str, dict[str, Any]] = {
    "L_Basic": PAPER | {"variant": "L_Basic"},
    "L_Basic, backtrack": PAPER | {"variant": "L_Basic", "backtrack": True},
    "L_DBmax": PAPER | {"variant": "L_DBmax"},
    "L_DBmax, backtrack": PAPER | {"variant": "L_DBmax", "backtrack": True},
    "interior=True": {"interior": True},
}
_ROUNDING = 1e-9  # a smaller slack does not count as inside
_DRAWS = 500  # candidate constraints drawn at a time


class System:
    """Constraints `size(A @ x + b) <= c @ x + d`, where the size is a norm or its square."""

    def __init__(self, kind: str, A: Any, b: Any, c: Any, d: Any) -> None:
        self.kind = kind
        self.A, self.b, self.c, self.d = (np.asarray(part, dtype=float) for part in (A, b, c, d))

    def slacks(self, x: Any) -> np.ndarray:
        squares = np.square(self.A @ x + self.b).sum(axis=1)
        return self.c @ x + self.d - (np.sqrt(squares) if self.kind == "cones" else squares)

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel(name=self.kind)
        m.x = pyo.Var(range(self.A.shape[2]))

        def affine(row: np.ndarray, constant: float) -> Any:
            return sum(a * m.x[j] for j, a in enumerate(row.tolist())) + float(constant)

        @m.Constraint(range(len(self.d)))
        def inside(m: Any, i: int) -> Any:
            squares = sum(affine(*row) ** 2 for row in zip(self.A[i], self.b[i], strict=True))
            size = pyo.sqrt(squares) if self.kind == "cones" else squares
            return size <= affine(self.c[i], self.d[i])

        return m


def generate(kind: str, seed: int) -> tuple[System, np.ndarray]:
    """A system and an infeasible start, as in the paper's section 5."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    q, m, n = random.integers((1, 1, 2), (50, 10, 10), endpoint=True)
    centre = random.uniform(-10, 10, n) if kind == "cones" else np.zeros(n)
    shapes = ((m, n), 10), ((m,), 10 if kind == "cones" else 0.5), ((n,), 10), ((), 10)
    kept: list[tuple[Any, ...]] = []
    while len(kept) < q:
        parts = [random.uniform(-size, size, (_DRAWS, *shape)) for shape, size in shapes]
        holds = System(kind, *parts).slacks(centre) > 0
        kept += zip(*(part[holds] for part in parts), strict=True)
    system = System(kind, *zip(*kept[:q], strict=True))
    while (system.slacks(start := random.uniform(-100, 100, n)) >= 0).all():
        pass
    return system, start


def run(kind: str, seed: int, methods: list[str]) -> harness.Row:
    """Success is judged from the matrices, not by the result's own word."""
    system, start = generate(kind, seed)
    model, row = system.model(), {}
    for name in methods:
        model.x.set_values(dict(enumerate(start.tolist())))
        began = time.process_time()
        result = pyomo_cc.initialize(model, **METHODS[name])
        row[name] = {
            "seconds": time.process_time() - began,
            "inside": bool((system.slacks([v.value for v in model.x.values()]) > _ROUNDING).all()),
            "converged": result.status == "converged",
            "iterations": result.iterations,
        }
    return row


def _summary(runs: list[harness.Row]) -> list[Any]:
    inside, converged, iterations, seconds = (
        np.array([run[name] for run in runs])
        for name in ("inside", "converged", "iterations", "seconds")
    )
    counts = inside.sum(), (~converged).sum()
    return [*counts, round(np.median(iterations)), round(1000 * seconds.mean())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="systems of each kind")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args()
    for kind in KINDS:
        rows = [run(kind, seed, args.methods) for seed in range(args.count)]
        header = "Inside", "Not converged", "Median iterations", "Mean CPU ms"
        table = [[name, *_summary([row[name] for row in rows])] for name in args.methods]
        harness.print_table((f"{args.count} {kind}", *header), table)


if __name__ == "__main__":
    main()
