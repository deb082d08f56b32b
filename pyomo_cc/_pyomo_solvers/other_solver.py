"""Another Pyomo solver: find it, and call it so that a failure leaves nothing behind."""

from __future__ import annotations

import io
import logging
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import ConcreteModel, Objective, Var
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver
from pyomo.repn.plugins.nl_writer import NLWriter
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from .._local.ipopt_library import declarations, is_option
from .._options.parsers import suggestion
from .as_classic import AsClassic, pyomo_base

FILE_KEYWORDS = "keepfiles", "solnfile", *NLWriter.CONFIG
_SUFFIXES = "dual", "ipopt_zL_out", "ipopt_zU_out"
_LAST_WORDS = 400  # characters of a failed solver's output to pass on

# Pyomo's solvers share one stack of temporary files, and write their logs to `sys.stdout`.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class OtherSolver:
    solver: Any
    name: str
    options: Mapping[str, Any]  # as the user typed them
    keywords: Mapping[str, Any]

    @property
    def is_executable(self) -> bool:
        is_new_ipopt = isinstance(self.solver, AsClassic) and self.solver.is_ipopt
        return is_new_ipopt or isinstance(self.solver, SystemCallSolver)

    @property
    def is_ipopt(self) -> bool:
        """Whether it is an executable that takes Ipopt's options."""
        if isinstance(self.solver, AsClassic):
            return self.solver.is_ipopt
        alike = any(word in self.name.lower() for word in ("ipopt", "pounce"))
        return isinstance(self.solver, IPOPT) or (self.is_executable and alike)

    @property
    def own_options(self) -> dict[str, Any]:
        """Those that were set on the solver object."""
        options = self.solver.options if self.is_executable else {}
        return {name: value for name, value in options.items() if name != "solver"}

    @property
    def last_words(self) -> str:
        return " ".join(str(getattr(self.solver, "_log", None) or "")[-_LAST_WORDS:].split())

    def solve(
        self,
        model: Any,
        options: Mapping[str, Any],
        timelimit: float | None = None,
        log: Callable[[str], None] | None = None,
    ) -> Any:
        """The results, not loaded."""
        keywords = {**self.keywords, "load_solutions": False, "tee": bool(log)}
        if options:
            keywords["options"] = dict(options)
        if timelimit is not None:
            keywords["timelimit"] = timelimit
        if self.is_executable:
            keywords["suffixes"] = list(_SUFFIXES)
        with (
            _ONE_AT_A_TIME,
            _tidying(self.solver, model, keep=bool(keywords.get("keepfiles"))),
            redirect_stdout(_Writer(log)) if log else nullcontext(),
        ):
            results = self.solver.solve(model, **keywords)
            if vars(results).get("_smap") is None:  # some solvers leave it on the model
                results._smap = _symbol_maps(model).get(vars(results).get("_smap_id"))
            return results

    def check_options(self) -> None:
        """Their Ipopt may have options that ours lacks, so it has the last word on those."""
        if self.is_ipopt and self._doubtful_options():
            self.check_that_it_runs()

    def check_that_it_runs(self) -> None:
        """Raise if it fails even on a trivial model, for then no other start can help."""
        model = ConcreteModel()
        model.x = Var(initialize=1)
        model.objective = Objective(expr=model.x**2)
        try:
            with _silenced("pyomo.opt"):
                self.solve(model, self.options)
        except ApplicationError:
            said = self.last_words
            for name in self._doubtful_options():
                if name in said:
                    nearest = suggestion(name, declarations())
                    raise ValueError(f"Unknown option '{name}'.{nearest} ({said})") from None
            raise ApplicationError(
                f"The local solver {self.name} fails even on a trivial model. Check its "
                f"installation and its options. Its last output: {said or 'none'}"
            ) from None

    def _doubtful_options(self) -> list[str]:
        try:
            return [name for name in self.options if self.is_ipopt and not is_option(name)]
        except ApplicationError:  # there is no Ipopt here to ask
            return []


def find_other_solver(
    chosen: Any, executable: str | None, options: Mapping[str, Any], keywords: Mapping[str, Any]
) -> OtherSolver | None:
    """None if `cc_local_solver` and `executable` leave the local solve in this process."""
    if chosen == "filter_ir" or (chosen == "cyipopt" and not executable):
        return None
    if isinstance(chosen, str):
        solver = _named(chosen, executable)
        name = executable or chosen
    else:
        solver, name = chosen, str(getattr(chosen, "name", None) or type(chosen).__name__)
    if pyomo_base(solver, "SolverBase"):
        solver = AsClassic(solver)
    with _silenced("pyomo.solvers"):
        if not _is_available(solver):
            raise _missing(name)
    passed = {name: keywords[name] for name in FILE_KEYWORDS if name in keywords}
    return OtherSolver(solver, name, options, passed)


def check_executable(executable: str) -> None:
    if not shutil.which(executable):
        raise ApplicationError(f"The executable '{executable}' is not a program that can be run.")


def _named(name: str, executable: str | None) -> Any:
    import pyomo.environ  # noqa: F401  (registers the solvers)

    if executable:
        check_executable(executable)
    if name == "cyipopt":  # not through the factory, where the name "ipopt" may lead back to us
        return IPOPT(executable=executable)
    if Path(name).drive and shutil.which(name):  # the factory would split it at the colon
        name, executable = f"asl:{Path(name).stem}", executable or shutil.which(name)
    if name.partition(":")[0] not in SolverFactory and not shutil.which(executable or name):
        if name.lower() not in SolverFactory:
            raise _missing(name)
        name = name.lower()
    keywords = {"executable": executable} if executable else {}
    solver = SolverFactory(name, **keywords)
    # After `replace_ipopt()` the name means our own solver, which knows whose place it has.
    original = getattr(type(solver), "stands_in_for", None)
    return original(**keywords) if original else solver


def _is_available(solver: Any) -> bool:
    try:
        return bool(solver.available(exception_flag=False))
    except (AttributeError, TypeError):  # it has no such test, so let it try
        return True


def _missing(name: str) -> ApplicationError:
    known = [*SolverFactory, "filter_ir"]
    return ApplicationError(
        f"Option cc_local_solver names '{name}', which is not available."
        f"{'' if name in known else suggestion(name, known)} Install it and import its Pyomo "
        "plugin, put its executable on the PATH, or leave the option out."
    )


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Keep Pyomo from logging what our own error is about to say."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger(name).addFilter(nothing)
    try:
        yield
    finally:
        logging.getLogger(name).removeFilter(nothing)


@contextmanager
def _tidying(solver: Any, model: Any, keep: bool) -> Iterator[None]:
    """A solver that fails leaves its files on disk, and its symbol map on the model."""
    before = set(_symbol_maps(model))
    context = TempfileManager.push()
    try:
        yield
    finally:
        while TempfileManager.pop(remove=not keep) is not context:
            pass
        if not keep and isinstance(solver, SystemCallSolver) and solver._soln_file:
            Path(solver._soln_file).unlink(missing_ok=True)
        maps = _symbol_maps(model)
        for key in set(maps) - before:
            del maps[key]


def _symbol_maps(model: Any) -> dict[Any, Any]:
    if isinstance(model, IBlock):
        return getattr(model, "._symbol_maps", {})
    return getattr(getattr(model, "solutions", None), "symbol_map", {})


class _Writer(io.TextIOBase):
    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log

    def write(self, text: str) -> int:
        self._log(text)
        return len(text)
