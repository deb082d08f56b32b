"""Workers start under every start method, and on a cluster that has none yet."""

import multiprocessing
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from pyomo_cc._process.clock import NEVER
from pyomo_cc._process.workers import runner

UNFORKED = [each for each in multiprocessing.get_all_start_methods() if each != "fork"]

# The payload is larger than a pipe's buffer, so that a write to a dead worker would block.
SCRIPT = """
import multiprocessing, os
from tests.test_workers import NEVER, Call, runner
multiprocessing.set_start_method({method!r}, force=True)

def own():
    return os.getpid()

def work():
    print("work", flush=True)
    workers = runner(({function}, bytes(10**6)), 2)
    places = dict(workers.run([Call()] * 3, NEVER))
    workers.close()
    print([places[k] == os.getpid() for k in range(3)])

{ending}
"""


@dataclass
class Call:
    def run(self, payload, deadline):
        return payload[0]()

    def lost(self, cause):
        return cause


def run_file(tmp_path, **fields):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(**fields))
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=200
    )
    return done.stdout.splitlines(), done.stderr


@pytest.mark.parametrize("method", UNFORKED)
def test_a_script_needs_no_main_guard_and_runs_once(tmp_path, method):
    printed = run_file(tmp_path, method=method, function="os.getpid", ending="work()")
    assert printed == (["work", "[False, False, False]"], "")


def test_a_guarded_script_lends_its_functions(tmp_path):
    ending = "if __name__ == '__main__': work()"
    printed = run_file(tmp_path, method="spawn", function="own", ending=ending)
    assert printed == (["work", "[False, False, False]"], "")


@pytest.mark.parametrize(
    "ending", ["work()", "if __name__ == '__main__':\n def late(): return own()\n work()"]
)
def test_functions_that_workers_cannot_import_run_here_with_advice(tmp_path, ending):
    function = "late" if "late" in ending else "own"
    lines, errors = run_file(tmp_path, method="spawn", function=function, ending=ending)
    assert lines[-1] == "[True, True, True]"
    assert len(errors.splitlines()) == 1
    assert 'if __name__ == "__main__":' in errors


def test_a_worker_that_is_stopped_at_its_task_leaves_no_warning(tmp_path):
    ending = (
        "import functools, time; workers = runner((functools.partial(time.sleep, 99),), 2)\n"
        "print(list(workers.run([Call()], NEVER.within(2)))); workers.close()"
    )
    assert run_file(tmp_path, method="spawn", function="own", ending=ending) == (["[]"], "")


def test_an_adaptive_cluster_with_no_workers_gets_its_tasks(caplog):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    settings["protocol"] = "tcp://"
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster, timeout=10) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        workers = runner((os.getpid,), 1, client)
        assert dict(workers.run([Call()] * 2, NEVER.within(60))) == dict.fromkeys(
            (0, 1), os.getpid()
        )
    assert "no workers" not in caplog.text
