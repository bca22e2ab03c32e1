r"""The tutorial's simulator: a three-storey building under a random earthquake record.

`python building.py SHEET` fills in the drifts of a run sheet. runs.csv was made by

    uq-stochemu design --bounds magnitude 5 8 --bounds distance 3 60 --bounds strength 0.5 2 \
        --runs 150 --outputs drift -o runs.csv
    python building.py runs.csv
"""

import sys
from typing import Any

from uq_stochemu import seismic
from uq_stochemu.io import read_table, write_table

INPUTS = ["magnitude", "distance", "strength"]
_SIMULATOR = seismic.SeismicSimulator(
    seismic.PointSource(site="soil_310", dt=0.01),
    seismic.ShearBuilding([120, 120, 90], [90e3, 80e3, 60e3], yield_drifts=0.0015, hardening=0.02),
    ["magnitude", "distance", "strength_factor"],
)


def drift(x: Any, seed: int) -> float:
    """The first storey's peak drift, in percent of its height. The seed draws the record."""
    return 100 * _SIMULATOR(x, seed)["drift_1"]


def fill_in(path: str) -> None:
    sheet = read_table(path)
    runs = zip(sheet[INPUTS].to_numpy(), sheet["seed"], strict=True)
    write_table(sheet.assign(drift=[round(drift(x, int(seed)), 5) for x, seed in runs], status="ok"), path)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name the run sheet to fill in: python building.py SHEET")
    fill_in(sys.argv[1])
