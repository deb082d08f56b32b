"""Fire a raising signal handler at random moments in a small solve, and count the harm."""

from __future__ import annotations

import argparse
import json
import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import pyomo_cc  # noqa: F401


class Timeout(ValueError, TimeoutError):
    """Of the kinds that `except` clauses most often catch."""


def small_model() -> Any:
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(initialize=3), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 2 * m.p)
    m.cost = pyo.Objective(expr=m.x + m.p * m.y)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def wider_model() -> Any:
    """Large enough for QDLDL. One equation is all but singular, so MUMPS is called as well."""
    m = small_model()
    m.z = pyo.Var(range(60))
    m.chain = pyo.Constraint(range(59), rule=lambda m, k: m.z[k + 1] == pyo.sin(m.z[k]) + m.x / 9)
    m.pinch = pyo.Constraint(expr=(m.z[0] + m.z[1]) ** 2 + 1e-14 * m.z[0] == 0)
    m.cost.expr += sum(z**2 for z in m.z.values())
    return m


def strike(count: int, build: Callable[[], Any]) -> Counter[str]:
    opt, draw, struck = pyo.SolverFactory("cc_ipopt"), random.Random(0), []
    counts = Counter(dict.fromkeys(("raised", "lost", "model changed", "handler changed"), 0))

    def handler(number: int, frame: Any) -> None:
        while frame and frame.f_code.co_name != "call":
            frame = frame.f_back
        if frame:  # inside the solve
            struck.append(number)
            raise Timeout

    for _ in range(3):
        began = time.perf_counter()
        opt.solve(build())
        length = time.perf_counter() - began
    signal.signal(signal.SIGALRM, handler)
    while counts["raised"] + counts["lost"] < count:
        m = build()
        struck.clear()
        try:
            signal.setitimer(signal.ITIMER_REAL, draw.uniform(1e-6, length))
            opt.solve(m)
            signal.setitimer(signal.ITIMER_REAL, 0)
            counts["lost"] += bool(struck)
        except Timeout:
            counts["raised"] += 1
            counts["model changed"] += (m.x.value, m.y.value, len(m.dual)) != (3, None, 0)
        counts["handler changed"] += signal.getsignal(signal.SIGALRM) is not handler
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=2000, help="of strikes")
    count = parser.parse_args().count
    counts = strike(count - count // 5, small_model)
    counts.update(strike(count // 5, wider_model))
    print(json.dumps(counts))


if __name__ == "__main__":
    main()
