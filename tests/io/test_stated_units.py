"""A header that states a unit, a step, a count or a quantity is obeyed, or the file is refused."""

from datetime import UTC, datetime

import numpy as np
import pytest

from uq_stochemu.io import read_frf, read_record, read_stations

G = 9.80665
VALUES = np.array([0.01, -0.25, -0.125, 0.5, 0.0625])
IN_G = {"units": "g"}
ESM = (
    "EVENT_NAME: TOWN\nVS30_M/S: 400\nDATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: 20010203_040506.500\n"
    "SAMPLING_INTERVAL_S: 0.020000\nNDATA: 5\nDURATION_S: 0.1\nUNITS: cm/s^2\nFULL_SCALE_G: 2\n"
    "PGA_CM/S^2: 490.3\nTIME_PGA_S: 0.06\nDATA_TYPE: ACCELERATION\nUSER5: "
)


def text(header, *columns, separator=" "):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


SECONDS, MS, COUNT = 0.02 * np.arange(5), 20 * np.arange(5), np.arange(5)


@pytest.fixture
def file(tmp_path):
    def write(content, name="file.txt"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text("Time (msec)  Acc", MS, VALUES), IN_G),
        (text("t_ms,acc_mg", MS, 1000 * VALUES, separator=","), {}),
        (text("Time Acc\nµs %g", 1000 * MS, 100 * VALUES), {}),
        (text("time/ms;a [m s-2]", MS, G * VALUES, separator=";"), {}),
        (text("Time in milliseconds, acceleration in mg, of a test", MS, 1000 * VALUES), {}),
        (text("sample,acc", COUNT, VALUES, separator=","), {"dt": 0.02, **IN_G}),
        (text("", COUNT + 1, VALUES), {"dt": 0.02, **IN_G}),
        (text("", MS, VALUES), {"dt": 0.02, **IN_G}),
        (text("No time(s) acc(g)", COUNT, SECONDS, VALUES), {}),
        (text("Time (s) Vel (cm/s) Acc (gal) Disp (cm)", SECONDS, COUNT, 100 * G * VALUES, COUNT), {}),
        (text("Time (s),EW (g),NS (mg)", SECONDS, VALUES, 1000 * VALUES, separator=","), {"column": 2}),
        (text("Peak velocity: 12 cm/s\nSampling rate: 50 Hz\nUnits: g", VALUES), {}),
        (text("5 points at 50 samples per second, in g", VALUES), {}),
        (text("Time step (ms): 20\nAcceleration (g)", VALUES), {}),
        (text("Velocity pulse at Delta 1979, FS 2 g, units g\ndt 0.02", VALUES), {}),
        (text("Acc（g）,Time（ms）", VALUES, MS, separator=","), {}),
        (text("dt = 1/50 s", VALUES), IN_G),
        (text("Velocity pulse\nACCELERATION IN UNITS OF MG\nNPTS= 5, DT= 20 MSEC", 1000 * VALUES), {}),
        (text(ESM, 100 * G * VALUES), {}),
    ],
)
def test_a_record_obeys_its_header(file, content, options):
    record = read_record(file(content), **options)
    np.testing.assert_allclose(record.acceleration, G * VALUES)
    assert record.dt == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text("sample,acc", COUNT, VALUES, separator=","), IN_G, "Give dt"),
        (text("time acc", MS, VALUES), IN_G, "rises by 20"),
        (text("Time (ticks) acc", SECONDS, VALUES), IN_G, "unit that is not known"),
        (text("Time (s)  Velocity (cm/s)", SECONDS, VALUES), IN_G, "velocity"),
        (text("time (s) ground motion (cm/s)", SECONDS, VALUES), IN_G, "velocity"),
        (text("t acc\n-0.02 about 3", SECONDS, VALUES), IN_G, "line 2 has 'about'"),
        (text("Time (s)", SECONDS), {"dt": 0.02, **IN_G}, "only column"),
        (text("t EW(cm)", SECONDS, VALUES), IN_G, "displacement"),
        (text("t acc vel", SECONDS, VALUES, VALUES), {"column": 2, **IN_G}, "velocity"),
        (text("Ground displacement at the dam", SECONDS, VALUES), IN_G, "displacement"),
        (text("Period (s) Sa (g)", SECONDS, VALUES), {}, "spectrum"),
        (text("t acc(mg)", SECONDS, VALUES), IN_G, "header says mg"),
        (text("t acc(g/10)", SECONDS, VALUES), IN_G, "need a factor"),
        (text("t acc(counts)", SECONDS, VALUES), IN_G, "need a factor"),
        (text("Scale factor: 0.01\nt acc(g)", SECONDS, VALUES), {}, "need a factor"),
        (text("Number of points: 6\nt acc(g)", SECONDS, VALUES), {}, "announces 6"),
        (text("fs = 100 Hz\nt acc(g)", SECONDS, VALUES), {}, "time step"),
        (text(ESM, VALUES[:4]), {}, "announces 5"),
        (text(ESM.replace("ACCELERATION", "VELOCITY"), VALUES), {"dt": 0.02, **IN_G}, "velocity"),
        (text(ESM.replace("cm/s^2", "cm/s"), VALUES), {}, "velocity"),
    ],
)
def test_or_it_is_refused(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_record(file(content), **options)


def test_a_knet_record(file):
    obspy = pytest.importorskip("obspy")
    path = obspy.core.util.get_example_file("test.knet")
    record, stated = read_record(path), obspy.read(path)[0].stats.knet.accmax
    assert (np.abs(record.acceleration).max(), record.dt) == pytest.approx((stated / 100, 0.01), rel=1e-3)
    with open(path) as whole, pytest.raises(ValueError, match="announces 59 s"):
        read_record(file("".join(whole.readlines()[:-50])))
    with pytest.raises(ValueError, match="Leave out units"):
        read_record(path, units="g")


@pytest.mark.filterwarnings("ignore:2 records were not running")
def test_a_table_of_stations_obeys_its_headings(file):
    file(text("", VALUES), "a.txt")
    table = "lon,lat,vs30 (km/s),dt (ms),start [ms],file\n9,45,0.4,20,0,a.txt\n9.1,45,0.5,20,40,a.txt\n"
    stations = read_stations(file(table), units="g")
    assert (stations.dt, stations.vs30.tolist()) == (0.02, [400, 500])
    assert stations.accelerations[:, 0].argmax(axis=1) @ [-1, 1] == 2
    with pytest.raises(ValueError, match="not known"):
        read_stations(file(table.replace("lon,", "lon (km),")), units="g")
    file(text(ESM, VALUES), "a.txt")
    start = read_stations(file("lon,lat,file\n9,45,a.txt\n9.1,45,a.txt\n")).start
    assert start == datetime(2001, 2, 3, 4, 5, 6, 500_000, UTC)


@pytest.mark.parametrize(
    ("name", "hertz"),
    [("Frequency (cpm)", 1), ("freq_cpm", 1), ("f [1/min]", 1), ("f (1/s)", 60), ("omega [1/s]", 30 / np.pi)],
)
def test_frequencies_obey_their_heading(file, name, hertz):
    assert read_frf(file(f"{name},re,im\n60,1.5,2\n120,3.5,4\n"))[0] == pytest.approx([hertz, 2 * hertz])


@pytest.mark.parametrize(
    ("header", "layout", "message"),
    [
        ("Frequency (orders),re,im", None, "not known"),
        ("Time (s),a,b", "re-im", "no frequency"),
        ("f,mag,phase (rad)", "mag-deg", "says radians"),
        ("f,gain (dB),phase", "mag-deg", "says decibels"),
    ],
)
def test_or_they_are_refused(file, header, layout, message):
    with pytest.raises(ValueError, match=message):
        read_frf(file(f"{header}\n60,1.5,2\n120,3.5,4\n"), layout=layout)
