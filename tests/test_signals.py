"""An exception from a signal handler comes out of any call, with the model as it was."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_cc._local.ipopt_callbacks import Callbacks, ExactCallbacks
from tests.helpers.dropin import PLAIN, hs71, posix_only, solve, state, watched
from tests.helpers.scripts import run_script

NUMBER = getattr(signal, "SIGUSR1", signal.SIGTERM)


@pytest.fixture(params=[TimeoutError, ValueError])
def raising(request):
    def handler(number, frame):
        raise request.param("from the handler")

    before = signal.signal(NUMBER, handler)
    yield request.param
    assert signal.signal(NUMBER, before) is handler


@pytest.mark.parametrize(
    "name", ["jacobianstructure", "hessianstructure", "hessian", "intermediate"]
)
def test_in_each_callback(monkeypatch, raising, name):
    real = getattr(ExactCallbacks, name)

    def struck(*arguments):
        signal.raise_signal(NUMBER)
        return real(*arguments)

    monkeypatch.setattr(ExactCallbacks if "hessian" in name else Callbacks, name, struck)
    before = state(model := hs71())
    with pytest.raises(raising, match="from the handler"):
        solve(model)
    assert state(model) == before


@pytest.mark.parametrize("options", [PLAIN, {"cc_multistart": "plain"}])
@pytest.mark.parametrize("call", [1, 30, 70])
def test_where_an_except_clause_would_take_it_for_its_own(raising, options, call):
    calls = []

    def watch(order):
        calls.append(order)
        if len(calls) == call + 100 * (options != PLAIN):
            signal.raise_signal(NUMBER)

    before = state(model := watched(watch))
    with pytest.raises(raising, match="from the handler"):
        solve(model, options)
    assert state(model) == before


@posix_only
def test_a_handler_that_c_has_set_stays_during_a_solve_and_after():
    script = """
import faulthandler, signal, sys
from tests.helpers.dropin import solve, watched
signal.signal(signal.SIGUSR1, lambda *_: print("handled", flush=True))
faulthandler.register(signal.SIGUSR1, sys.stdout, all_threads=False, chain=True)
once = [signal.SIGUSR1]
solve(watched(lambda order: once and signal.raise_signal(once.pop())))
signal.raise_signal(signal.SIGUSR1)
"""
    printed = run_script(script)
    assert (printed.count("most recent call first"), printed.count("handled")) == (2, 2)


@posix_only
def test_system_calls_are_still_restarted_after_a_solve():
    script = """
import ctypes, os, signal, threading, time
from tests.helpers.dropin import hs71, solve
signal.signal(signal.SIGUSR1, lambda *_: None)
signal.siginterrupt(signal.SIGUSR1, False)
solve(hs71())
out, into = os.pipe()
def strike():
    for _ in range(20):
        time.sleep(0.01), signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
    os.write(into, b"x")
threading.Thread(target=strike).start()
print(ctypes.CDLL(None).read(out, ctypes.create_string_buffer(1), 1))
"""
    assert run_script(script) == "1"


@posix_only
def test_at_random_moments():
    command = [sys.executable, "-m", "benchmarks.signals", "300"]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    counts = json.loads(printed)
    assert counts == {"raised": 300, "lost": 0, "model changed": 0, "handler changed": 0}
