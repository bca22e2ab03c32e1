"""A slip in one line of numbers is refused, or leaves every other line's values as they were."""

import os
import random
import warnings

import numpy as np
import pytest

from uq_stochemu.io import read_frf, read_matrix, read_record, read_table

ROUNDS = int(os.environ.get("UQ_STOCHEMU_FUZZ_ROUNDS", 300)) // 2
SLIPS = ["", "", *'0 9-+.,;eD#%"x\t\n', "nan", "1e999", "−", "\n\n"]
VALUES = np.round(np.random.default_rng(0).uniform(-0.9, 0.9, (6, 2)), 4)
AT2 = "PEER\nTown\nACCELERATION TIME SERIES IN UNITS OF CM/S/S\nNPTS= 12, DT= .0200 SEC"
MATRIX = "%%MatrixMarket matrix coordinate complex general\n6 6 6"


def parts(values):
    return np.r_[values.real.ravel(), values.imag.ravel()]


def table(path):
    """A column with text in it is text, which no command takes for numbers."""
    cells = read_table(path).to_numpy().ravel()
    return [float(cell) for cell in cells if not isinstance(cell, str)] + [
        value for value in VALUES.ravel() if any(str(value) in str(cell).replace(",", ".") for cell in cells)
    ]


# The header, the form of line k with the values a and b, and a reader of all the values.
FORMATS = {
    "commas": ("load,drift", "{a},{b}", table),
    "semicolons": ("load;drift", "{a};{b}", table),
    "aligned": ("run   load   drift", "{k}   {a}   {b}", table),
    "at2": (AT2, "{a:15.7E}{b:15.7E}", lambda path: 100 * read_record(path).acceleration),
    "timed": ("time (s),acc (m/s2)", "0.0{k},{a}\n0.0{k}5,{b}", lambda path: read_record(path).acceleration),
    "single": ("dt = 0.02, units m/s2", "{a}\n{b}", lambda path: read_record(path).acceleration),
    "response": ("f,re,im", "{k}0,{a},{b}", lambda path: parts(read_frf(path)[1].to_numpy())),
    "matrix": (MATRIX, "{k} {k} {a} {b}", lambda path: parts(read_matrix(path).data)),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_slip_in_one_line_changes_no_other(tmp_path, name):
    header, form, read = FORMATS[name]
    lines = [form.format(k=k, a=a, b=b) for k, (a, b) in enumerate(VALUES, start=1)]
    lines = [line.replace(".", ",") for line in lines] if name == "semicolons" else lines
    path, n_refused = tmp_path / "numbers.txt", 0
    for seed in range(ROUNDS):
        rng, changed = random.Random(seed), list(lines)
        row = rng.randrange(len(lines))
        start = rng.randrange(len(lines[row]))
        changed[row] = lines[row][:start] + rng.choice(SLIPS) + lines[row][start + rng.randrange(3) :]
        path.write_text("\n".join([header, *changed, ""]), "utf-8")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = read(path)
        except ValueError as error:
            assert path.name in str(error), changed
            n_refused += 1
        else:
            assert all(np.isclose(found, value).any() for value in np.delete(VALUES, row, 0).flat), changed
    assert 0 < n_refused < ROUNDS
