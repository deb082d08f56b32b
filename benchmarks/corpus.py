"""Build the sets core, large, small, global and own from clones of their public sources.

Each model is compared with the size and checksum of the copy that the manual's figures come from.
The files of pyomo-model-libraries are Python scripts, and are run.
"""

from __future__ import annotations

import argparse
import gzip
import math
import runpy
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

from . import jump, nl

SETS = Path(__file__).with_name("sets")
# A name can stand in several of MINLPLib.jl's libraries, and not always for the same model.
LIBRARIES = {
    "core": ("global", "prince", "minlp2"),
    "large": ("global", "prince", "minlp2"),
    "small": ("prince", "global", "minlp2"),
    "global": ("minlp2", "global"),
}
_MPEC = "mpec_"
_POINT = 0.731  # an arbitrary value at which most functions are defined


class Fingerprint(NamedTuple):
    variables: int
    constraints: int
    checksum: float

    def matches(self, other: Fingerprint) -> bool:
        return self[:2] == other[:2] and math.isclose(self.checksum, other.checksum, rel_tol=1e-7)


def fingerprint(path: Path) -> Fingerprint:
    """Of the bounds, starts and function values, whatever the order of the rows and columns."""
    model, numbers = nl.read_model(path, with_values=True), []
    for variable in model.x.values():
        numbers += [variable.value, variable.lb, variable.ub]
        lower = -math.inf if variable.lb is None else variable.lb
        upper = math.inf if variable.ub is None else variable.ub
        variable.value = min(max(_POINT, lower), upper)
    for row in model.c.values():
        numbers += [_value(row.body - limit) for limit in (row.lb, row.ub) if limit is not None]
    numbers.append(_value(model.objective * int(model.objective.sense)))
    # asinh keeps a huge bound from drowning the rest, and the shift makes signs count.
    checksum = math.fsum(abs(math.asinh(each + _POINT)) for each in numbers if each is not None)
    return Fingerprint(len(model.x), len(model.c), checksum)


def _value(expression: Any) -> float | None:
    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return None
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def listed(name: str) -> list[list[str]]:
    lines = (SETS / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if not line.startswith("#")]


def sources(clone: Path, set_name: str, name: str) -> list[Path]:
    if set_name != "own":
        paths = [clone / "instances" / each / f"{name}.jl" for each in LIBRARIES[set_name]]
    elif name.startswith(_MPEC):
        paths = [clone / "macmpec" / f"{name.removeprefix(_MPEC)}.py"]
    else:
        paths = [clone / "cute" / f"{name}_cute.py"]
    return [path for path in paths if path.is_file()]


def read_source(path: Path) -> Any:
    if path.suffix == ".jl":
        return jump.read_model(path.read_text(encoding="utf-8"), path.stem)
    model, data = runpy.run_path(str(path))["model"], path.with_suffix(".dat")
    if not model.is_constructed():
        model = model.create_instance(str(data) if data.exists() else None)
    if path.parent.name == "macmpec":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    return model


def build(candidates: list[Path], ours: Fingerprint, target: Path) -> str:
    """Write the first candidate that is our model, or else the first that can be read."""
    outcome = "missing"
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "model.nl")
        for source in candidates:
            try:
                read_source(source).write(str(trial))
                is_same = fingerprint(trial).matches(ours)
            except Exception as error:  # a script of the source can raise anything
                print(f"{source}: {type(error).__name__}: {error}", file=sys.stderr)
                outcome = "unreadable" if outcome == "missing" else outcome
                continue
            if is_same or outcome != "different":
                target.write_bytes(gzip.compress(trial.read_bytes(), mtime=0))
                outcome = "same" if is_same else "different"
            if is_same:
                break
    return outcome


def build_set(clone: Path, set_name: str, folder: Path, only: list[str] | None) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    lines = [line for line in listed(set_name) if not only or line[0] in only]
    counts: Counter[str] = Counter()
    for name, n, m, checksum, *_ in lines:
        ours = Fingerprint(int(n), int(m), float(checksum))
        outcome = build(sources(clone, set_name, name), ours, folder / f"{name}.nl.gz")
        counts[outcome] += 1
        if outcome != "same":
            print(f"{set_name}/{name}: {outcome}")
    if set_name == "global":
        best = "".join(f"{line[0]},{line[4]}\n" for line in listed(set_name))
        (folder / "best.csv").write_text("model,best_known\n" + best, encoding="utf-8")
    print(f"{set_name}: {counts['same']} of {len(lines)} are the same as ours")
    return counts["same"] == len(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="gets a subfolder for each set")
    parser.add_argument(
        "--minlplib", type=Path, metavar="CLONE", help="of lanl-ansi/MINLPLib.jl, for all but own"
    )
    parser.add_argument(
        "--pyomo-models", type=Path, metavar="CLONE", help="of Pyomo/pyomo-model-libraries, for own"
    )
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="just these models")
    args = parser.parse_args()
    if not args.minlplib and not args.pyomo_models:
        parser.error("give --minlplib, --pyomo-models or both")
    for clone, inside in ((args.minlplib, "instances"), (args.pyomo_models, "cute")):
        if clone and not (clone / inside).is_dir():
            parser.error(f"{clone} is not that clone: it has no folder {inside}")
    clones = dict.fromkeys(LIBRARIES, args.minlplib) | {"own": args.pyomo_models}
    known = {line[0] for name, clone in clones.items() if clone for line in listed(name)}
    if unknown := set(args.only or ()) - known:
        parser.error(f"no set from these clones has {', '.join(sorted(unknown))}")
    complete = [
        build_set(clone, name, args.folder / name, args.only)
        for name, clone in clones.items()
        if clone
    ]
    sys.exit(0 if all(complete) else 1)
