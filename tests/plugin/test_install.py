"""Every platform gets one Ipopt, and a solve leaves the process as it found it."""

import configparser
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from pyomo_cc._local.ipopt_library import backend
from pyomo_cc._process.clock import NEVER
from pyomo_cc._process.subprocess import run_in_subprocess
from tests.helpers.dropin import ending, hs71, solve, solver
from tests.helpers.scripts import run_script

ROOT = Path(__file__).parents[2]
COMMON = ["linux x86_64", "linux aarch64", "darwin arm64", "win32 AMD64"]


def installed(python, platform, implementation="CPython"):
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    environment = dict(zip(("sys_platform", "platform_machine"), platform.split(), strict=True))
    environment.update(python_version=python, platform_python_implementation=implementation)
    needs = map(Requirement, settings["options"]["install_requires"].strip().splitlines())
    return {each.name for each in needs if each.marker and each.marker.evaluate(environment)}


@pytest.mark.parametrize("python", ["3.10", "3.13", "3.14", "3.15"])
def test_each_platform_gets_the_one_ipopt_that_has_a_wheel_for_it(python):
    for platform in COMMON:
        extra = {"qdldl"} if "linux" in platform and python != "3.15" else set()
        ipopt = "cyipopt-wheels" if python in ("3.10", "3.13") else "casadi"
        assert installed(python, platform) == {ipopt, *extra}
        assert installed(python, platform, "PyPy") == {"cyipopt"}
    assert installed(python, "darwin x86_64") == {"casadi"}
    for platform in ("linux ppc64le", "win32 ARM64", "freebsd14 amd64"):
        assert installed(python, platform) == {"cyipopt"}


def test_cyipopt_comes_first_and_the_log_says_which_it_is(capsys):
    assert backend() == ("cyipopt" if find_spec("cyipopt") else "casadi")
    solve(hs71(), tee=True)
    number = ".".join(map(str, solver().version()[:3]))
    log = capsys.readouterr().out
    assert f"Ipopt {number} from {backend()}" in log and f"This is Ipopt version {number}" in log


def test_without_any_ipopt():
    script = """
import sys
sys.modules["cyipopt"] = sys.modules["casadi"] = None
from pyomo.common.errors import ApplicationError
from tests.helpers.dropin import hs71, pytest, solve, solver
assert not solver().available() and solver().version() is None
print(pytest.raises(ApplicationError, solve, hs71()).value)
"""
    said = run_script(script)
    assert "pip install --upgrade casadi" in said and "executable=" in said


def test_a_thread_that_only_threading_takes_for_the_main_one(monkeypatch):
    monkeypatch.setattr(threading, "main_thread", threading.current_thread)
    with ThreadPoolExecutor(1) as pool:
        assert ending(pool.submit(solve, hs71()).result()) == ("ok", "optimal")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_fork_keeps_the_filter_that_another_thread_adds_meanwhile(monkeypatch):
    def fork(real=os.fork):
        warnings.filterwarnings("ignore", "meanwhile")
        return real()

    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    before = list(warnings.filters)
    monkeypatch.setattr(os, "fork", fork)
    assert run_in_subprocess(lambda send: 7, print, NEVER) == 7
    assert (warnings.filters[0][1].pattern, warnings.filters[1:]) == ("meanwhile", before)


def test_nothing_swaps_the_warning_filters_of_other_threads():
    sources = (ROOT / "pyomo_cc").rglob("*.py")
    assert not [each for each in sources if "catch_warnings(" in each.read_text(encoding="utf-8")]
