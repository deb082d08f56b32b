"""Data goes one way through the package, and so do its imports."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pyomo_cc"
FLOW = """_process _options _problem _model _consensus _local _forms _proofs _starts _assessment
    _feasibility _launch _heuristics _search _analysis _report _pyomo_solvers _call
    _classic _new_interface _plugin""".split()  # noqa: SIM905
KNOW_PYOMOS_COMPONENTS = FLOW[FLOW.index("_analysis") :]


def module_imports():
    """Pairs of a module and one that it imports, however late, each as the parts of its path."""
    for path in PACKAGE.rglob("*.py"):
        *package, name = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = package[: len(package) - node.level + 1]
                base += node.module.split(".") if node.module else []
                for alias in node.names:
                    is_folder = PACKAGE.joinpath(*base).is_dir()
                    yield (*package, name), (*base, alias.name) if is_folder else (*base,)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "pyomo_cc" not in ast.unparse(node), f"{path} needs a relative import"


def imports():
    """Pairs of a part, and a part that it imports."""
    return {(module[0], used[0]) for module, used in module_imports()}


def rank(part):
    """The public functions come last."""
    return FLOW.index(part) if part in FLOW else len(FLOW)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FLOW)


def test_no_import_runs_against_the_flow():
    pairs = imports()
    assert ("_search", "_local") in pairs
    assert not [(part, used) for part, used in pairs if rank(used) > rank(part)]


def test_no_modules_import_each_other_in_a_circle():
    sorter = TopologicalSorter()
    for module, used in module_imports():
        sorter.add(module, used)
    assert len(list(sorter.static_order())) > 100  # a circle raises


def test_the_middle_sees_only_arrays():
    users = {part for part, used in imports() if used == "_model" and part in FLOW}
    assert users <= {"_model", "_plugin", *KNOW_PYOMOS_COMPONENTS}
