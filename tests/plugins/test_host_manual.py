"""The scripts on the host pages run, and give the answer that they claim."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

DOCS = Path(__file__).parents[2] / "docs"
# P(a + b/2 + exp(a/6)·e/2 > 4) for standard normal a, b and e, by quadrature.
TRUTH = 0.00128


def printed(page, side, capsys):
    """The numbers that one side of the page's before-and-after prints, and for "+" its later scripts too."""
    text = (DOCS / page).read_text("utf-8")
    lines = re.search(r"```diff\n(.*?)```", text, re.S)[1].splitlines()
    blocks = ["\n".join(line[1:] for line in lines if line[:1] in ("", " ", side))]
    blocks += re.findall(r"```python\n(.*?)```", text, re.S) * (side == "+")
    exec("\n".join(blocks), {})
    answers = [float(line) for line in capsys.readouterr().out.splitlines()]
    assert len(answers) == len(blocks)
    return answers


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("host", "page"), [("UQpy", "uqpy.md"), ("openturns", "openturns.md")])
def test_the_scripts_on_a_page(host, page, capsys, seeded_openturns):
    pytest.importorskip(host)
    (before,), after = (printed(page, side, capsys) for side in "-+")
    assert 0 < before < TRUTH / 3
    assert all(TRUTH / 2 < answer < TRUTH * 2 for answer in after), after


def test_both_searches_on_the_design_page_find_a_wall_near_its_limit():
    pytest.importorskip("openturns")
    page = (DOCS / "optimization.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), variables := {})
    designs = [variables["best"].variables.values(), variables["solver"].getResult().getOptimalPoint()]
    ours, theirs = (
        stats.lognorm(math.hypot(0.2, 0.12), loc=2, scale=2.5 * (0.5 + 1 / (1 + apron / 8))).sf(height)
        for height, apron in designs
    )
    assert 1e-4 < ours < 1.5e-3
    assert ours < theirs < 3e-3


def test_the_core_loads_no_host_and_a_missing_host_gives_the_install_command():
    script = """
import importlib, sys, uq_stochemu, uq_stochemu.risk.inputs.conversion
print([name for name in ("UQpy", "openturns") if name in sys.modules])
for host, plugin in (("UQpy", "uq_stochemu_uqpy"), ("openturns", "uq_stochemu_openturns")):
    sys.modules[host] = None
    try:
        importlib.import_module(plugin)
    except ImportError as error:
        print(error)
"""
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.splitlines()
    assert lines[0] == "[]"
    assert 'pip install "uq-stochemu[uqpy]"' in lines[1]
    assert 'pip install "uq-stochemu[openturns]"' in lines[2]
