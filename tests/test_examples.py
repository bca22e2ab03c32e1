"""The manual's scripts, and the README's Python, run as written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OPTIONAL = ("UQpy", "openturns", "pelicun")


def scripts():
    for path in sorted((ROOT / "docs" / "examples").glob("*.py")):
        yield pytest.param(path.read_text(encoding="utf-8"), id=path.name)
    for page in ("README.md", "docs/getting-started.md", "docs/emulators.md", "docs/skewed-responses.md"):
        blocks = re.findall(
            r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL
        )
        for number, block in enumerate(blocks if page == "README.md" else ["\n".join(blocks)]):
            yield pytest.param(block, id=f"{page}-{number}")


@pytest.mark.parametrize("source", list(scripts()))
def test_example_runs_and_prints(source, tmp_path):
    for package in OPTIONAL:
        if re.search(rf"^(import|from) {package}\b", source, flags=re.MULTILINE):
            pytest.importorskip(package)
    (tmp_path / "example.py").write_text(source, encoding="utf-8")
    finished = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout.strip()
