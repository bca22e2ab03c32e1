import numpy as np
import pytest
import scipy.io
from scipy import sparse

from tests.cli.running import command, error, result
from tests.dynamics.responses import SWEEP, complex_noise, modal_sum, rms_db
from uq_stochemu.dynamics import cantilever_plate, three_mass_system
from uq_stochemu.io import read_frf, read_table, write_table
from uq_stochemu.io.responses.reading import response_table

TRUTH = modal_sum(SWEEP, [200, 640], 0.02, [[1, 1], [-1, 2]])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measured = TRUTH * (1 + 0.02 * complex_noise(np.random.default_rng(0), TRUTH.shape))
    write_table(response_table(SWEEP, measured, ["tip", "root"]), "lines.csv")
    system = three_mass_system()
    for name, matrix in {"M": system.mass, "K": system.stiffness, "C": system.damping[0].matrix}.items():
        scipy.io.mmwrite(f"{name}.mtx", sparse.coo_matrix(matrix))


def test_a_file_is_fitted_scored_saved_and_reopened(tmp_path):
    data = result(
        "frf lines.csv --lines 40 --step 1 -o out.csv --save fit.uqse --diagnostics errors.svg --suggest 3"
    )
    np.testing.assert_allclose(data["resonances"]["frequencies"], [200, 640], atol=1)
    assert [0.1 < score["rms_error_db"] < 0.2 for score in data["held_out"]] == [True, True]
    assert len(set(data["suggested"]) - set(data["lines"])) == 3
    assert rms_db(read_frf("out.csv")[1].to_numpy(), TRUTH) < 0.1
    table = read_table("out.csv")
    assert (
        np.mean(
            (table["tip_magnitude_low"] < abs(TRUTH[:, 0])) & (abs(TRUTH[:, 0]) < table["tip_magnitude_high"])
        )
        > 0.9
    )
    assert "Wrote again.csv, fit.svg" in command("frf fit.uqse --step 1 -o again.csv --plot fit.svg").out
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "out.csv").read_text()
    assert (
        "Mahalanobis" in (tmp_path / "errors.svg").read_text()
        and "root" in (tmp_path / "fit.svg").read_text()
    )


def test_the_published_method_on_one_channel():
    data = result("frf lines.csv --lines 40 --channels ROOT --band 100 900 --method published -o out.csv")
    assert (data["emulator"], data["channels"], data["lines"][0]) == ("ModulusGP", ["root"], 100)
    assert "root_magnitude" in read_table("out.csv")


def test_matrix_market_files_are_swept():
    options = (
        "--mass M.mtx --stiffness K.mtx --damping C.mtx --relaxation 0.7653668647 --force 2 --response 3 2"
    )
    data = result(f"frf {options} --band 0 0.4 -o out.csv --solves solves.csv")
    frequencies, response = read_frf("out.csv")
    assert data["converged"] and data["projected"] and list(response) == ["dof3", "dof2"]
    np.testing.assert_allclose(response, three_mass_system().solve(frequencies)[:, [2, 1]], rtol=1e-4)
    np.testing.assert_array_equal(read_frf("solves.csv")[0], data["lines"])


def test_built_in_systems():
    assert "13 exact lines" in command("frf --system three-mass --lines 13").out
    found = result("frf --system plate --mesh 10 6 --band 0 50 --step 0.1")["resonances"]["frequencies"]
    np.testing.assert_allclose(found, [2.52, 10.3, 15.7, 33.7, 44.0], rtol=0.01)


def test_a_system_at_fixed_lines_beats_the_table_of_its_solves():
    text = command(
        "frf --system plate --mesh 10 6 --band 0 300 --lines 40 -o all.csv --solves solves.csv"
    ).out
    assert "from the whole solved vectors" in text
    assert not result("frf solves.csv --noise none --step 1 -o values.csv")["projected"]
    truth = cantilever_plate((10, 6)).solve(np.arange(301.0))
    projected, from_values = (rms_db(read_frf(f)[1].to_numpy(), truth) for f in ("all.csv", "values.csv"))
    assert projected < 0.5 * from_values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("lines.csv -o lines.csv", "overwrite"),
        ("lines.csv --lines 2000", "only 996"),
        ("lines.csv --band 2000 3000", "5 to 1000 Hz"),
        ("lines.csv --tolerance 1", "--tolerance does not apply"),
        ("lines.csv --diagnostics d.png", "--lines"),
        ("lines.csv --channels tipp", "Did you mean 'tip'"),
        ("--mass M.mtx", "--stiffness"),
        ("--mass M.mtx --stiffness K.mtx --force 0 --band 0 1", "from 1 to 3"),
        ("--system plate --step 0", "--step"),
        ("--system plate --method published", "--lines"),
    ],
)
def test_mistakes_are_explained(options, message):
    assert message in error(f"frf {options}")
