"""Compiled code is cached, renewed and announced, in real processes."""

import os
import subprocess
import sys

import pytest

pty = pytest.importorskip("pty")

HEAD = "from uq_stochemu._support.jit import compiled\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "uq_stochemu_callee.py").write_text(HEAD + "@compiled\ndef answer(): return 1\n")
    (tmp_path / "uq_stochemu_caller.py").write_text(
        HEAD + "from uq_stochemu_callee import answer\n@compiled\ndef ask(): return answer()\n"
    )
    return tmp_path


def ask(folder, **variables):
    """The answer, and the lines that a terminal shows."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "import uq_stochemu_caller as c; print(c.ask())"]
    screen, terminal = pty.openpty()
    answer = subprocess.check_output(command, cwd=folder, env=environment, stderr=terminal)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    return int(answer), shown.decode().split("\n")[:-1]


def test_one_line_tells_of_compiling_once_and_again_after_a_callee_changes(folder):
    answer, (line,) = ask(folder)
    assert answer == 1 and "Compiling" in line
    assert ask(folder) == (1, [])
    (folder / "uq_stochemu_callee.py").write_text(HEAD + "@compiled\ndef answer(): return 22\n")
    assert ask(folder) == (22, [line])


def test_with_nowhere_to_write_it_works_and_names_the_remedy(folder):
    (blocked := folder / "__pycache__").touch()  # unlike a permission, a file in the way stops root too
    answer, (line,) = ask(folder, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert answer == 1 and "NUMBA_CACHE_DIR" in line


KERNEL_VALUES = """
import numpy as np
from uq_stochemu.gp import Kernel
X = np.random.default_rng(0).random((40, 7))
for name in ("matern52", "matern32"):
    kernel = Kernel(name, np.linspace(0.5, 2, 7))
    print(kernel.correlation(X, X).tolist(), kernel.weighted_length_gradient(X, X, X[:, 0].copy()).tolist())
"""


def test_the_process_that_compiles_gets_the_same_digits_as_those_that_load_its_cache(tmp_path):
    command, environment = (
        [sys.executable, "-c", KERNEL_VALUES],
        os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    first, second = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert sum(a != b for a, b in zip(first, second, strict=True)) == 0
