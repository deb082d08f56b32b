"""Run benchmark jobs, each in a process of its own, and keep their results so a run can resume."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

Row = dict[str, Any]
RESULTS = Path(__file__).parent / "results"


def argument_parser(description: str | None, name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, help="text .nl or .nl.gz files")
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="just these models")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    parser.add_argument(
        "--out",
        type=Path,
        default=RESULTS / f"{name}.jsonl",
        help="runs found here are not repeated",
    )
    return parser


def model_sources(folder: Path | None, only: Sequence[str] | None = None) -> list[str]:
    """Paths of the folder's models, or without a folder the names of our own."""
    from .models import BUILT_IN

    sources = list(BUILT_IN)
    if folder is not None:
        sources = sorted(str(p.resolve()) for end in ("*.nl", "*.nl.gz") for p in folder.glob(end))
    sources = [source for source in sources if not only or model_name(source) in only]
    if not sources:
        sys.exit(f"No such model in {folder or 'benchmarks.models'}; expected .nl or .nl.gz files.")
    return sources


def model_name(source: str) -> str:
    return Path(source).name.removesuffix(".gz").removesuffix(".nl")


def load_model(source: str) -> Any:
    from .models import BUILT_IN
    from .nl import read_model

    if source in BUILT_IN:
        build, size = BUILT_IN[source]
        return build(size)
    return read_model(Path(source))


def run_all(
    work: Callable[..., Row], jobs: Iterable[Row], out: Path, parallel: int, timeout: float
) -> list[Row]:
    """Each job's keywords together with `work(**job)`, or a status of "hung" or "crashed"."""
    jobs = list(jobs)
    out.parent.mkdir(parents=True, exist_ok=True)
    done = _stored(out)
    waiting = [job for job in reversed(jobs) if _key(job) not in done]
    running: dict[Any, tuple[Any, Row, float]] = {}
    total, context = len(waiting), _context()
    try:
        while waiting or running:
            while waiting and len(running) < parallel:
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_child, args=(work, job := waiting.pop(), sender))
                process.start()
                sender.close()
                running[receiver] = process, job, time.monotonic() + timeout
            ready = wait(list(running), timeout=0.2)
            for receiver in [r for r in running if r in ready or running[r][2] < time.monotonic()]:
                process, job, _ = running.pop(receiver)
                done[_key(job)] = row = _collect(process, receiver, receiver in ready)
                with out.open("a") as file:
                    file.write(json.dumps({"job": job, "result": row}) + "\n")
                _show(total - len(waiting) - len(running), total, job, row)
    finally:
        for process, _, _ in running.values():
            process.kill()
    return [job | done[_key(job)] for job in jobs]


def _context() -> Any:
    """Forking spares each job the imports, which are done here once and are not timed."""
    import pyomo.environ  # noqa: F401
    import scipy.optimize  # noqa: F401

    import pyomo_cc._call.call
    import pyomo_cc._classic.results

    pyomo_cc._local.ipopt_library.declarations()
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _stored(out: Path) -> dict[str, Row]:
    done = {}
    text = out.read_text() if out.exists() else ""
    complete = text[: text.rfind("\n") + 1]
    if complete != text:  # a run was cut off while writing
        out.write_text(complete)
    for entry in map(json.loads, complete.splitlines()):
        done[_key(entry["job"])] = entry["result"]
    return done


def _key(job: Row) -> str:
    return json.dumps(job, sort_keys=True)


def _child(work: Callable[..., Row], job: Row, sender: Any) -> None:
    try:
        sender.send(work(**job))
    except Exception as error:
        sender.send({"status": "raised", "error": f"{type(error).__name__}: {error}"[:300]})


def _collect(process: Any, receiver: Any, answered: bool) -> Row:
    try:
        return receiver.recv() if answered else {"status": "hung"}
    except EOFError:
        return {"status": "crashed"}
    finally:
        process.kill()
        process.join()
        receiver.close()


def _show(count: int, total: int, job: Row, row: Row) -> None:
    what = " ".join(model_name(value) for value in job.values() if isinstance(value, str))
    print(
        f"[{count}/{total}] {what} {row.get('status', '')} {row.get('error', '')}", file=sys.stderr
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, ready for the manual."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
