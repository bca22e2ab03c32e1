import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_stochemu.io.records.stations import read_sites, read_stations

G = 9.80665
START = "2019-07-06T03:19:53"


def pulse(time, frequency=2.0):
    return np.exp(-((time - 4) ** 2) / 0.5) * np.sin(2 * np.pi * frequency * time)


TIME = 0.02 * np.arange(400)
PULSE = pulse(TIME)


def write_at2(path, values=PULSE, dt=0.02, direction="090"):
    head = f"PEER NGA\nQuake, 1/1/2000, Place, {direction}\nACCELERATION TIME SERIES IN UNITS OF G"
    np.savetxt(path, values / G, header=f"{head}\nNPTS= {len(values)}, DT= {dt} SEC", comments="")


def read(folder, header, *rows, **options):
    """Rows get their place and name in front."""
    lines = [f"station,lon,lat,{header}", *(f"S{k},29.{k}1,41.05,{row}" for k, row in enumerate(rows))]
    (folder / "stations.csv").write_text("\n".join(lines) + "\n")
    return read_stations(folder / "stations.csv", **options)


@pytest.fixture
def folder(tmp_path):
    write_at2(tmp_path / "a.AT2")
    write_at2(tmp_path / "short.AT2", PULSE[:350])
    np.savetxt(tmp_path / "columns.txt", np.c_[TIME, 100 * PULSE, 200 * PULSE])
    np.savetxt(tmp_path / "bare.txt", PULSE)
    return tmp_path


def test_formats_and_units_can_be_mixed(folder):
    rows = ["a.AT2,,,,300,1.5", "columns.txt,cm/s2,,2,400,2.5", "bare.txt,m/s2,0.02,,500,3.5"]
    stations = read(folder, "File,Units,dt,column,Vs30 (m/s),Z1", *rows, attributes=["z1"])
    np.testing.assert_allclose(stations.accelerations[:, 0], [PULSE, 2 * PULSE, PULSE], atol=1e-12)
    assert (stations.names, stations.dt, stations.notes) == (["S0", "S1", "S2"], 0.02, [])
    assert stations.vs30.tolist() == [300, 400, 500] and stations.attributes["z1"].tolist() == [1.5, 2.5, 3.5]
    assert stations.lon_lat[1].tolist() == [29.11, 41.05]


def test_components_from_columns_of_one_file(folder):
    stations = read(folder, "file,column_x,column_y", "columns.txt,1,2", "columns.txt,2,1", units="gal")
    assert stations.components == ["x", "y"]
    np.testing.assert_allclose(stations.accelerations[1], [2 * PULSE, PULSE], atol=1e-12)


def test_a_vertical_component_goes_last(folder):
    stations = read(folder, "file,column_z,column_e,column_n", *["columns.txt,2,1,1"] * 2, units="gal")
    assert stations.components == ["e", "n", "z"]
    np.testing.assert_allclose(stations.accelerations[0], [PULSE, PULSE, 2 * PULSE], atol=1e-12)


def test_sites_in_any_order_of_columns(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "Latitude (deg);Name;Longitude (deg)\n41,5;Köprü;29,25\n", encoding="utf-8"
    )
    sites = read_sites(tmp_path / "sites.csv")
    assert (sites.names, sites.lon_lat.tolist(), sites.vs30) == (["Köprü"], [[29.25, 41.5]], None)


@given(start=st.floats(-1, 1), dt=st.sampled_from([0.004, 0.005, 0.0078125, 0.02]), length=st.floats(6.5, 9))
def test_any_start_step_and_length_give_the_same_motion(tmp_path_factory, start, dt, length):
    folder, time = tmp_path_factory.mktemp("aligned"), np.arange(start, length, dt)
    write_at2(folder / "a.AT2")
    # What lies above the common Nyquist frequency must vanish, and not fold back.
    write_at2(folder / "b.AT2", pulse(time) + (dt < 0.02) * pulse(time, 40.0), dt)
    stations = read(folder, "file,start", "a.AT2,0", f"b.AT2,{start!r}")
    clock = stations.start + stations.dt * np.arange(stations.accelerations.shape[-1])
    assert stations.dt == 0.02 and clock[-1] > max(TIME[-1], time[-1]) - 0.021
    np.testing.assert_allclose(stations.accelerations[:, 0], [pulse(clock)] * 2, atol=1e-3)


@pytest.mark.parametrize("late", ["2019-07-06 06:19:53.5+03:00", "2019/07/06 03:19:53.50 UTC"])
def test_dates_and_time_zones(folder, late):
    write_at2(folder / "late.AT2", PULSE[25:])
    stations = read(folder, "file,Start time", f"a.AT2,{START}", f"late.AT2,{late}")
    assert stations.start == datetime(2019, 7, 6, 3, 19, 53, tzinfo=UTC) and "padded" in stations.notes[0]
    np.testing.assert_allclose(stations.accelerations[1, 0], PULSE, atol=1e-9)


def test_a_time_column_gives_the_start(folder):
    np.savetxt(folder / "late.txt", np.c_[TIME, 100 * PULSE][50:])
    stations = read(folder, "file,column", "columns.txt,1", "late.txt,", units="cm/s2")
    np.testing.assert_allclose(stations.accelerations[1, 0], PULSE, atol=1e-7)


def test_common_start_pads_the_end(folder):
    stations = read(folder, "file", "a.AT2", "short.AT2", common_start=True)
    np.testing.assert_allclose(stations.accelerations[1, 0], PULSE, atol=1e-7)


def test_a_record_that_misses_the_shaking_is_flagged(folder):
    write_at2(folder / "cut.AT2", PULSE[:200])
    with pytest.warns(UserWarning, match=r"cut.AT2 \(station S2, row 3\) misses 3\d%"):
        read(folder, "file", "a.AT2", "a.AT2", "cut.AT2", common_start=True)


def test_azimuths_rotate_to_east_and_north(folder):
    east, north = PULSE, pulse(TIME, 3.0)
    for angle in (0, 90, 164, 254):
        along = east * np.sin(np.radians(angle)) + north * np.cos(np.radians(angle))
        write_at2(folder / f"{angle}.AT2", along, direction=angle)
    stations = read(
        folder, "file_1,file_2,azimuth_1,azimuth_2", "90.AT2,0.AT2,90,0", "164.AT2,254.AT2,164,254"
    )
    assert stations.components == ["east", "north"]
    np.testing.assert_allclose(stations.accelerations, [[east, north]] * 2, atol=1e-12)
    with pytest.warns(UserWarning, match="different azimuths"):
        read(folder, "file", "90.AT2", "164.AT2")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (["file", "a.AT2", "short.AT2"], "nothing says when they start"),
        (["file,start", "a.AT2,1.5", "a.AT2,"], r"row 2\) has none"),
        (["file,start", "a.AT2,1.5", f"a.AT2,{START}"], "in one way"),
        (["file,start", f"a.AT2,{START}", f"a.AT2,{START}+01:00"], "one time zone"),
        (["file,start", "a.AT2,0", "a.AT2,07/06/2019 03:19"], "Give seconds, or a date"),
        (["file", "a.AT2", "b.AT2"], "row 2 names 'b.AT2', but there is no such file"),
        (["record", "a.AT2", "a.AT2"], "Give a `file` column"),
        (["file", "a.AT2", "bare.txt"], r"bare.txt \(station S1, row 2\).*Give dt"),
        (["file,dt", "a.AT2,0.02", "a.AT2,fast"], "`dt` is 'fast' in row 2"),
        (["file,vs30", "a.AT2,300", "a.AT2,"], "'vs30' has no value in row 2"),
        (["file,path", "a.AT2,a.AT2", "a.AT2,a.AT2"], "mean the same"),
        (["file1,file2,azimuth1,azimuth2", "a.AT2,a.AT2,0,90", "a.AT2,a.AT2,0,45"], "right angle"),
    ],
)
def test_refusals_give_the_reason(folder, table, message):
    with pytest.raises(ValueError, match=message):
        read(folder, *table)


CELLS = [
    "",
    "a.AT2",
    "bare.txt",
    "columns.txt",
    ".",
    "0",
    "1",
    "-1",
    "0.02",
    "1e-300",
    "1e99",
    "1e400",
    "nan",
    "g",
]
CELLS += [START, "0001-01-01T00:00+09:00", "9999-12-31T23:59-09:00", "x" * 300, "*", "é", "True"]
COLUMNS = [
    "file_1",
    "file_2",
    "start",
    "dt",
    "units",
    "scale",
    "column",
    "channel",
    "azimuth_1",
    "vs30",
    "lat",
]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=80)
@given(st.data())
def test_fuzzed_tables_are_read_or_refused(tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp()
    write_at2(folder / "a.AT2", PULSE[180:220])
    np.savetxt(folder / "bare.txt", PULSE[180:220])
    np.savetxt(folder / "columns.txt", np.c_[TIME, PULSE][180:220])
    columns = data.draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=2))
    row = st.tuples(st.sampled_from(CELLS[1:4]), *[st.sampled_from(CELLS)] * len(columns)).map(",".join)
    rows = data.draw(st.lists(row, min_size=1, max_size=2))
    try:
        stations = read(folder, ",".join(["file", *columns]), *rows, units="g")
    except ValueError as error:
        assert "stations.csv" in str(error)
    else:
        assert np.isfinite(stations.accelerations).all()


class TestObsPy:
    @pytest.fixture(autouse=True)
    def _obspy(self):
        self.obspy = pytest.importorskip("obspy")

    def write(self, path, kind, *histories, delay=0.0, **header):
        header = {"delta": 0.02, "starttime": self.obspy.UTCDateTime(START) + delay, "station": "A"} | header
        traces = [
            self.obspy.Trace(values, {"channel": code, "network": "XX"} | header)
            for values, code in zip(histories, ("HNE", "HNN"), strict=False)
        ]
        self.obspy.Stream(traces).write(str(path), format=kind)

    def test_sac_is_in_nanometres_and_dated(self, tmp_path):
        self.write(tmp_path / "a[1].sac", "SAC", 1e9 * PULSE, sac={"idep": 8})
        self.write(tmp_path / "b.sac", "SAC", 1e9 * pulse(TIME + 0.51), delay=0.51, sac={"idep": 8})
        stations = read(tmp_path, "file", "a[1].sac", "b.sac")
        np.testing.assert_allclose(stations.accelerations[:, 0, :400], [PULSE] * 2, atol=1e-4)
        assert stations.start == datetime(2019, 7, 6, 3, 19, 53, tzinfo=UTC)

    def test_miniseed_counts_by_scale_or_inventory(self, tmp_path):
        from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Station

        self.write(
            tmp_path / "a.mseed", "MSEED", *(np.round(k * 1e5 * PULSE + 900).astype("i4") for k in (1, 2))
        )
        table = ["file,channel_e,channel_n", "a.mseed,HNE,??N", "a.mseed,hne,XX.A..HNN"]
        with pytest.raises(ValueError, match="states no unit"):
            read(tmp_path, *table)
        with pytest.raises(ValueError, match=r"XX.A..HNE, XX.A..HNN. Name one"):
            read(tmp_path, "file", "a.mseed", "a.mseed", units="g")
        scaled = read(tmp_path, table[0] + ",scale", *(row + ",0.001" for row in table[1:]), units="cm/s2")
        np.testing.assert_allclose(scaled.accelerations, [[PULSE, 2 * PULSE]] * 2, atol=1e-4)

        for unit in ("M/S**2", "M/S"):
            response = Response(instrument_sensitivity=InstrumentSensitivity(1e5, 1.0, unit, "COUNTS"))
            channels = [Channel(code, "", 41, 29, 0, 0, response=response) for code in ("HNE", "HNN")]
            inventory = Inventory([Network("XX", [Station("A", 41, 29, 0, channels)])])
            inventory.write(str(tmp_path / f"{len(unit)}.xml"), format="STATIONXML")
        stations = read(tmp_path, *table, inventory=tmp_path / "6.xml")
        np.testing.assert_allclose(stations.accelerations, scaled.accelerations, atol=1e-12)
        with pytest.raises(ValueError, match="measures M/S, not acceleration"):
            read(tmp_path, *table, inventory=tmp_path / "3.xml")

    def test_knet_peak_is_the_one_in_its_header(self, tmp_path):
        from obspy.core.util import get_example_file

        path = get_example_file("test.knet")
        stated = self.obspy.read(path)[0].stats.knet.accmax
        assert np.abs(read(tmp_path, "file", path, path).accelerations).max() == pytest.approx(
            stated / 100, rel=1e-3
        )

    @pytest.mark.parametrize(
        ("header", "message"),
        [({"sac": {"idep": 7}}, "says velocity"), ({"calib": 4e5}, "some writers multiply")],
    )
    def test_doubtful_sac_headers_are_refused(self, tmp_path, header, message):
        self.write(tmp_path / "a.sac", "SAC", PULSE, **header)
        with pytest.raises(ValueError, match=message):
            read(tmp_path, "file", "a.sac", "a.sac", units="g")

    def test_gaps_are_refused(self, tmp_path):
        self.write(tmp_path / "a", "MSEED", PULSE[:100])
        self.write(tmp_path / "b", "MSEED", PULSE[150:], delay=3.0)
        (tmp_path / "gap").write_bytes((tmp_path / "a").read_bytes() + (tmp_path / "b").read_bytes())
        with pytest.raises(ValueError, match="gaps"):
            read(tmp_path, "file", "gap", "gap", units="g")

    def test_pickles_are_not_opened(self, tmp_path):
        (tmp_path / "a.dat").write_bytes(
            pickle.dumps(self.obspy.Stream([self.obspy.Trace(PULSE)]), protocol=2)
        )
        with pytest.raises(ValueError, match="convert PICKLE"):
            read(tmp_path, "file", "a.dat", "a.dat", units="g")

    @pytest.mark.filterwarnings("ignore")
    @pytest.mark.parametrize("kind", ["SAC", "MSEED"])
    def test_damaged_files_are_read_or_refused(self, tmp_path, kind):
        self.write(tmp_path / "whole", kind, PULSE.astype("f4"))
        whole, rng = (tmp_path / "whole").read_bytes(), np.random.default_rng(0)
        for _ in range(25):
            damaged = np.frombuffer(whole, "u1").copy()
            damaged[rng.integers(0, 64 if kind == "MSEED" else 440, 3)] = rng.integers(0, 256, 3)
            (tmp_path / "bad").write_bytes(damaged[: rng.choice([len(whole), 700], p=[0.8, 0.2])].tobytes())
            try:
                assert np.isfinite(read(tmp_path, "file", "bad", "bad", units="g").accelerations).all()
            except ValueError as error:
                assert "stations.csv" in str(error)
