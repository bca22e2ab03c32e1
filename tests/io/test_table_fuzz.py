"""Random tables in random dress come back exactly, and random damage ends in a table or a clear error."""

import io
import os
import random
import zipfile

import numpy as np
import pytest

from uq_stochemu.io import read_table, write_table
from uq_stochemu.io.tables import quick_columns, reading
from uq_stochemu.io.tables.runs import select_runs

ROUNDS = int(os.environ.get("UQ_STOCHEMU_FUZZ_ROUNDS", 300))
NAMES = ["E", "k1", "Sa_g", "drift-2", "Dämpfung", "m", "g", "load(kN)", "x.y"]
TITLES = ["Results", "Frame 3 of 12", "Run of 2024-03-01, second try", "# dt = 0.01", "Exported; do not edit"]
SPLINTERS = [*"\n\r\t ,;|\"'#%-+.eD0\x00", "\ufeff", "nan", "1e999", "Units", "é", "\n\n", "9" * 5000]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def dressed_table(rng):
    """The text of a table as some tool might save it, and the columns that it holds."""
    delimiter = rng.choice([",", ", ", ";", "\t", " ", "    ", "|"])
    comma = "," not in delimiter and rng.random() < 0.4
    n_rows = rng.choice([2, 3, 8, 30])
    cells, columns = {}, {}
    for name in rng.sample(NAMES, rng.randint(2, 5)):
        style = rng.choice(["{:.0f}", "{:.2f}", "{!r}", "{:.5E}"])
        texts = [style.format(rng.uniform(-1, 9) * 10 ** rng.randint(-1, 4)) for _ in range(n_rows)]
        columns[name] = [float(text) for text in texts]
        cells[name] = [text.replace("E", rng.choice("ED")).replace(".", ".,"[comma]) for text in texts]
    if rng.random() < 0.4:
        spaced = delimiter != " " and rng.random() < 0.5
        columns["record"] = [f"RSN{rng.randint(1, 9)}" + " El Centro 2" * spaced for _ in range(n_rows)]
        cells = rng.choice([{"record": columns["record"], **cells}, {**cells, "record": columns["record"]}])
    lines = [delimiter.join(row) for row in [list(cells), *zip(*cells.values(), strict=True)]]
    if rng.random() < 0.3:
        lines.insert(rng.randint(0, len(lines)), "")
    lines = rng.sample(TITLES, rng.choice([0, 0, 1, 2])) + lines
    return rng.choice(["\n", "\r\n"]).join(lines) + rng.choice(["", "\n"]), columns


def test_any_dress_gives_the_same_table(tmp_path):
    path = tmp_path / "table"
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        text, columns = dressed_table(rng)
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        try:
            assert read_table(path).to_dict("list") == columns
        except (AssertionError, ValueError) as error:
            pytest.fail(f"seed {seed}: {error}\n{text}")


def damaged_table(rng):
    text = dressed_table(rng)[0][: rng.choice([5, 40, 10_000, 10_000])]
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        place = rng.randint(0, len(text))
        text = text[:place] + rng.choice(SPLINTERS) + text[place + rng.choice([0, 1, 9]) :]
    return text


def test_the_quick_parser_changes_no_outcome(tmp_path, monkeypatch):
    path, used = tmp_path / "table", []

    def counted(*arguments):
        used.append(quick_columns.quick_columns(*arguments))
        return used[-1]

    def outcome(fewest_characters):
        monkeypatch.setattr(quick_columns, "FEWEST_CHARACTERS", fewest_characters)
        try:
            return repr(read_table(path).reset_index(names="row").to_dict("list"))
        except ValueError as error:
            return str(error)

    monkeypatch.setattr(reading, "quick_columns", counted)
    for seed in range(ROUNDS):
        path.write_bytes(damaged_table(random.Random(seed)).encode())
        assert outcome(0) == outcome(10**9), f"seed {seed}"
    assert sum(columns is not None for columns in used) > ROUNDS / 20


def test_damaged_text_gives_a_table_or_a_value_error(tmp_path):
    path, outcomes = tmp_path / "table", set()
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        text = damaged_table(rng)
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-16-le", "cp1251"]), "replace"))
        try:
            runs = select_runs(read_table(path, header=rng.choice([None, None, None, 0, 1, 2])))
        except ValueError as error:
            assert str(error).endswith("."), f"seed {seed}: not a message of ours: {error}"
            outcomes.add("refused")
        else:
            numbers = runs.X.select_dtypes(exclude="category").to_numpy(float)
            assert np.isfinite(numbers).all() and runs.X.notna().all(axis=None) and np.isfinite(runs.y).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_damaged_workbook_gives_a_table_or_a_value_error(tmp_path):
    path = tmp_path / "table.xlsx"
    write_table({"a": [1.5, 2.5], "record": ["x", "y"]}, path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    outcomes = set()
    for seed in range(ROUNDS // 5):
        rng = random.Random(seed)
        target = rng.choice([*members, *["xl/worksheets/sheet1.xml"] * 10])
        content = bytearray(members[target])
        content[rng.randrange(len(content))] = rng.choice(b'09AZ<>"-. ')
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, original in members.items():
                archive.writestr(name, bytes(content) if name == target else original)
        path.write_bytes(packed.getvalue()[: rng.choice([None, None, None, -30])])
        try:
            cells = read_table(path).to_numpy().ravel().tolist()
        except ValueError as error:
            assert path.name in str(error)
            outcomes.add("refused")
        else:
            lost = {1.5, 2.5, "x", "y"} - set(cells)
            assert len(lost) <= target.endswith(("sheet1.xml", "Strings.xml")), f"seed {seed}"
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
