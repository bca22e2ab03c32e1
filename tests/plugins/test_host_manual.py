"""The scripts on the host pages run, and give the answer that they claim."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
# P(a + b/2 + exp(a/6)·e/2 > 4) for standard normal a, b and e, by quadrature.
TRUTH = 0.00128


@pytest.mark.parametrize(("host", "page"), [("UQpy", "uqpy.md"), ("openturns", "openturns.md")])
def test_the_scripts_on_a_page(host, page, capsys, seeded_openturns):
    pytest.importorskip(host)
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)
    exec("\n".join(blocks), {})
    answers = [float(re.search(r"0\.\d+", line)[0]) for line in capsys.readouterr().out.splitlines()]
    assert len(answers) == len(blocks)
    assert all(TRUTH / 1.6 < answer < TRUTH * 1.6 for answer in answers), answers


def test_the_core_loads_no_host_and_a_missing_host_gives_the_install_command():
    script = """
import importlib, sys, uq_stochemu, uq_stochemu.risk.conversion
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
