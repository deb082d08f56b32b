"""The manual's examples run as typed, and print what it says.

A page's `python` blocks run in order in a new interpreter, except those under a line
`<!-- not run -->`. A `text` block directly after one is its output: white space is ignored, numbers
agree to the digits shown, and `...` stands for anything.
"""

import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from pyomo.version import version_info

import pyomo_cc
from benchmarks.__main__ import scripts
from pyomo_cc._local.protocol import Outcome

ROOT = Path(__file__).parents[1]
PAGES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
BLOCK = re.compile(
    r"(<!-- not run -->\n)?^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S
)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|[^\W\d]+|\S")
OPTIONAL = {"filter_ir": "piqp", ".plot(": "matplotlib", "pandas": "pandas", "highs": "highspy"}
END = "-- end of a block --"


def agrees(claimed, printed):
    if not (re.fullmatch(NUMBER, claimed) and re.fullmatch(NUMBER, printed)):
        return claimed == printed
    last_digit = Decimal(10) ** Decimal(claimed).as_tuple().exponent
    return abs(Decimal(claimed) - Decimal(printed)) <= last_digit / 2


def is_output(claimed, printed):
    tokens, reached = TOKEN.findall(printed), {0}
    for token in TOKEN.findall(claimed):
        if token == "..." and reached:
            reached = set(range(min(reached), len(tokens) + 1))
        else:
            reached = {k + 1 for k in reached if k < len(tokens) and agrees(token, tokens[k])}
    return len(tokens) in reached


def test_a_claim_must_be_the_whole_output_to_the_digits_shown():
    printed = "x = 1.2349 after 0.31 s\ndone"
    assert is_output("x = 1.23 after ... s done", printed) and is_output("... done", printed)
    wrong = "x = 1.24 ...", "x = -1.23 ...", "y = 1.23 ...", "x = 1.23", "... done twice", ""
    assert not any(is_output(each, printed) for each in wrong)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if BLOCK.search(text)])
def test_the_examples_run_and_print_what_is_claimed(page, tmp_path):
    blocks = BLOCK.findall(PAGES[page])
    assert not blocks[0][0], "the first example must run"
    assert not any(skipped and claimed for skipped, _, claimed in blocks), "an unchecked output"
    blocks = [(code, claimed) for skipped, code, claimed in blocks if not skipped]
    script = "".join(f"{code}print({END!r}, flush=True)\n" for code, _ in blocks)
    for word, package in OPTIONAL.items():
        if word in script:
            pytest.importorskip(package)
    if "pyomo.contrib.solver" in script and version_info < (6, 10, 1):
        pytest.skip("the new interface needs Pyomo 6.10.1")
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    settings = {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    output = subprocess.check_output(
        [sys.executable, "page.py"], cwd=tmp_path, env=os.environ | settings, encoding="utf-8"
    )
    for (_, claimed), printed in zip(blocks, output.split(END)[:-1], strict=True):
        assert not claimed or is_output(claimed, printed), f"It says\n{claimed}but got\n{printed}"


@pytest.mark.parametrize(
    ("phrase", "advice"),
    [
        ("Restoration Failed", "rough-models.md"),
        ("Converged to a point of local infeasibility", "report.suspects"),
        ("Maximum Number of Iterations Exceeded", "max_iter"),
        ("initial guess", "Give values"),
        ("IIS", "check_feasibility"),
        ("LICQ", "dependent"),
        ("MPCC", "rough-models.md"),
    ],
)
def test_what_users_search_for_leads_to_advice(phrase, advice):
    assert any(phrase in row and advice in row for row in PAGES["troubleshooting"].splitlines())


def test_every_status_and_public_name_is_in_the_manual():
    assert [each for each in Outcome if f"`{each}`" not in PAGES["troubleshooting"]] == []
    assert sorted(re.findall(r"::: pyomo_cc\.(\w+)\n", PAGES["api"])) == sorted(pyomo_cc.__all__)


def test_the_manual_names_every_benchmark_and_no_other():
    named = re.findall(r"python -m benchmarks[ .](\w+)", "".join(PAGES.values()))
    assert set(named) - {"NAME"} == set(scripts())
