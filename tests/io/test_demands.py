import numpy as np
import pandas as pd
import pytest

from uq_stochemu.io import read_table, write_demands
from uq_stochemu.io.tables.demands import PELICUN_UNITS

SAMPLES = pd.DataFrame({"PID-1-1": [0.01, np.inf, 0.03], "1-PFA-0-2": [0.5, np.inf, 0.7]})


def test_the_layout_is_that_of_pelicuns_own_files(tmp_path):
    assert write_demands(SAMPLES, tmp_path / "d.csv", ["-", "m/s^2"], collapsed="omit") == 2
    assert (
        tmp_path / "d.csv"
    ).read_text() == ",1-PID-1-1,1-PFA-0-2\nUnits,unitless,mps2\n0,0.01,0.5\n1,0.03,0.7\n"
    write_demands(SAMPLES, tmp_path / "d.csv", "g", collapsed=9)
    assert read_table(tmp_path / "d.csv").loc[1].tolist() == [9, 9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"collapsed": None}, "1 of 3 samples collapsed"),
        ({"collapsed": "drop"}, "finite number or 'omit'"),
        ({"units": ["rad", "gal"]}, "'1-PFA-0-2' needs a unit that pelicun knows"),
        ({"units": {"PID-1-1": "rad"}}, "'1-PFA-0-2' needs a unit"),
        ({"units": ["rad"]}, "one unit for each"),
        ({"names": ["drift", "PFA-0-1"]}, "type-location-direction"),
        ({"names": ["PFA-0-1", "2-PFA-0-1"]}, "same demand"),
        ({"samples": SAMPLES.to_numpy()}, "a name for each output"),
        ({"samples": SAMPLES.replace(0.7, np.nan)}, "Sample 3 of '1-PFA-0-2' is NaN"),
    ],
)
def test_what_pelicun_would_misread_is_refused(tmp_path, change, message):
    arguments = {"samples": SAMPLES, "path": tmp_path / "d.csv", "units": ["rad", "g"], "collapsed": "omit"}
    with pytest.raises(ValueError, match=message):
        write_demands(**arguments | change)


def test_pelicun_reads_values_units_and_correlation(tmp_path):
    assessment = pytest.importorskip("pelicun.assessment").Assessment({"PrintLog": False, "Seed": 1})
    assert set(PELICUN_UNITS) <= set(assessment.unit_conversion_factors)
    logs = np.random.default_rng(0).multivariate_normal([-4, 5], [[0.25, 0.14], [0.14, 0.16]], 2000)
    write_demands(np.exp(logs), tmp_path / "d.csv", ["rad", "in/s2"], ["PID-1-1", "1-PFA-0-2"])

    assessment.demand.load_sample(str(tmp_path / "d.csv"))
    np.testing.assert_allclose(assessment.demand.sample["PID", "1", "1"], np.exp(logs[:, 0]))
    np.testing.assert_allclose(assessment.demand.sample["PFA", "0", "2"], 0.0254 * np.exp(logs[:, 1]))
    assessment.demand.calibrate_model({"ALL": {"DistributionFamily": "lognormal"}})
    assert assessment.demand.correlation.iloc[0, 1] == pytest.approx(0.7, abs=0.03)
