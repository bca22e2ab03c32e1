"""Start-up of the command line, and the speed of tables and model files.

python -m tests.benchmarks.files [startup] [tables] [models]
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import uq_stochemu as se
from tests.shared_data import DATA
from uq_stochemu.io import write_table


def timed(function):
    start = time.process_time()
    value = function()
    return time.process_time() - start, value


def child_seconds(command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def startup(folder):
    script = Path(sys.executable).with_name("uq-stochemu")
    commands = {
        'python -c "import numpy"': [sys.executable, "-c", "import numpy"],
        "uq-stochemu --help": [script, "--help"],
        "uq-stochemu fit --help": [script, "fit", "--help"],
    }
    rounds = [[child_seconds(command) for command in commands.values()] for _ in range(15)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, medians, strict=True):
        print(f"{name:28}{1000 * seconds:6.0f} ms{seconds / medians[0]:6.2f}x")


def tables(folder):
    table, path = (
        pd.DataFrame(np.random.default_rng(0).random((200_000, 13))).add_prefix("c"),
        folder / "t.csv",
    )
    theirs = timed(lambda: table.to_csv(path, index=False))[0]
    print(f"write_table {timed(lambda: write_table(table, path))[0]:.2f} s, pandas {theirs:.2f} s")
    theirs = timed(lambda: pd.read_csv(path))[0]
    ours, read = timed(lambda: se.read_table(path))
    size = path.stat().st_size / 1e6
    print(f"read_table {ours:.2f} s, pandas {theirs:.2f} s; {size:.0f} MB, exact: {read.equals(table)}")


def models(folder):
    table, path = se.read_table(DATA / "shear_building" / "train_1500_0.csv"), folder / "model.uqse"
    emulator = se.HeteroscedasticGP(log_output=True).fit(table.iloc[:, :12], table.iloc[:, 12:])
    save, load = se.save, se.load
    saving, loading = timed(lambda: save(emulator, path))[0], timed(lambda: load(path))[0]
    print(f"1,500 runs: {path.stat().st_size / 1e6:.2f} MB, save {saving:.3f} s, load {loading:.3f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (startup, tables, models)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
