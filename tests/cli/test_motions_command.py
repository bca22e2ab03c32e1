import numpy as np
import pytest

from tests.cli.running import command, error, result
from tests.seismic.wave_field import wave_field
from uq_stochemu.io import read_record, read_table
from uq_stochemu.seismic import rotd50
from uq_stochemu.seismic.conditioned import ConditionedMotion

LON_LAT, VS30, RECORDS, _ = wave_field(12, n_steps=256)
TARGETS = np.array([LON_LAT.mean(axis=0), LON_LAT[:4].mean(axis=0)])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["station,lon,lat,vs30,file,column_east,column_north"]
    for k, (lon, lat) in enumerate(LON_LAT):
        np.savetxt(
            f"{k}.txt", np.c_[0.02 * np.arange(256), RECORDS[k].T], header="time (s), accelerations (m/s2)"
        )
        rows.append(f"S{k},{lon},{lat},{VS30[k]},{k}.txt,1,2")
    (tmp_path / "stations.csv").write_text("\n".join(rows))
    write_targets(tmp_path, "bridge", "school")


def write_targets(folder, *names):
    rows = [f"{name},{lon},{lat},400" for name, (lon, lat) in zip(names, TARGETS, strict=True)]
    (folder / "sites.csv").write_text("\n".join(["site,lon,lat,vs30", *rows]))


def test_files_hold_what_the_library_gives(tmp_path):
    options = "--samples 2 --spectra rotd50 --periods 0.2 1 --save m.uqse --plot site.png"
    data = result(f"motions stations.csv --targets sites.csv -o out {options}")
    model = ConditionedMotion().fit(LON_LAT, RECORDS, 0.02, VS30)
    expected = model.predict(TARGETS, 400)
    north = read_record("out/motions/school.csv", column=2)
    assert north.dt == 0.02
    np.testing.assert_allclose(north.acceleration, expected[1, 1], atol=1e-6)
    drawn = read_record("out/samples/2/bridge.csv", column=1).acceleration
    np.testing.assert_allclose(drawn, model.sample(TARGETS, 2, 400, random_state=0)[1, 0, 0], atol=1e-6)
    spectra = rotd50(expected[:, 0], expected[:, 1], 0.02, [0.2, 1])
    np.testing.assert_allclose(read_table("out/spectra.csv")["estimate"], spectra.ravel(), rtol=1e-5)
    assert data["targets"][3]["pga"] == pytest.approx(np.abs(expected[1, 1]).max(), rel=1e-5)
    assert (tmp_path / "site.png").read_bytes().startswith(b"\x89PNG")

    result("motions m.uqse --targets sites.csv -o again")
    assert (tmp_path / "again/motions/school.csv").read_text() == (
        tmp_path / "out/motions/school.csv"
    ).read_text()
    assert "already fitted" in error("motions m.uqse --penalty 0")


def test_cross_validation_is_the_default(tmp_path):
    line = "motions stations.csv --method published --penalty 0.1 --no-vs30 --folds 3"
    data = result(f"{line} --map map.svg -o out")["validation"]
    scores = ConditionedMotion("published", penalty=0.1).fit(LON_LAT, RECORDS, 0.02).cross_validate(3).scores
    assert data["estimate"]["nrmse"] == pytest.approx(scores.summary()["nrmse"])
    np.testing.assert_allclose(read_table("out/validation.csv")["nrmse_rotd50"], scores.rotd50_nrmse)
    assert (tmp_path / "map.svg").exists() and "nearest station" in command(line).out


def test_names_of_sites_stay_inside_the_folder(tmp_path):
    write_targets(tmp_path, "../../A", "a")
    result("motions stations.csv --targets sites.csv -o out")
    assert sorted(path.name for path in (tmp_path / "out/motions").iterdir()) == ["1_A.csv", "2_a.csv"]


def test_targets_outside_warn_once(tmp_path):
    (tmp_path / "sites.csv").write_text(f"lon,lat,vs30\n{TARGETS[0, 0]},{TARGETS[0, 1]},400\n-118.1,34.1,400")
    (warning,) = result("motions stations.csv --targets sites.csv")["warnings"]
    assert "outside the network" in warning and "row 2" in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--samples 3", "Add --targets"),
        ("--targets sites.csv --spectra fourier", "Add -o FOLDER"),
        ("--targets bare.csv", "--no-vs30"),
        ("--save 3.txt", "overwrite"),
        ("--map errors.bmp", ".png"),
        ("-o sites.csv", "is a file"),
        ("--attributes depth", "no column 'depth'"),
    ],
)
def test_mistakes(tmp_path, options, message):
    (tmp_path / "bare.csv").write_text("lon,lat\n-118.2,34.0\n")
    assert message in error(f"motions stations.csv {options}")
