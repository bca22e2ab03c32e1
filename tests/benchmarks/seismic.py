"""Speed and accuracy of the ground-motion models, the spectra and the compiled building.

python -m tests.benchmarks.seismic        (needs the opensees extra, and eqsig)
"""

import tempfile
import time
from pathlib import Path

import eqsig
import numpy as np

from tests.seismic.opensees_twin import twin_response
from uq_stochemu import seismic

SCENARIO = {"magnitude": 7.0, "distance": 10.0}


def seconds(call):
    """The least processor time of three calls; the first of them may compile."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def motions():
    for model in (seismic.PointSource(), seismic.RezaeianDerKiureghian(), seismic.Vlachos()):
        spent = seconds(lambda model=model: model.simulate(128, random_state=0, **SCENARIO))
        print(f"{type(model).__name__}: {128 / spent:.0f} records a second")


def spectra(records, dt):
    periods = np.geomspace(0.05, 5, 100)
    ours = seconds(lambda: seismic.response_spectrum(records, dt, periods)) / len(records)
    theirs = seconds(lambda: eqsig.sdof.pseudo_response_spectra(records[0], dt, periods, 0.05))
    print(f"Spectrum at 100 periods: {1e3 * ours:.2f} ms, eqsig {1e3 * theirs:.0f} ms")


def building(records, dt, folder):
    model = seismic.ConcreteBuilding()
    batch = len(records) / seconds(lambda: model.respond(records, dt))
    single = 8 / seconds(lambda: [model.respond(record, dt) for record in records[:8]])
    print(f"Compiled building: {batch:.0f} analyses a second in a batch, {single:.0f} one at a time")
    for scheme, explicit in (("the same explicit scheme", True), ("Newmark with Newton", False)):
        rate = 1 / seconds(lambda e=explicit: twin_response(model, records[0], dt, folder, explicit=e))
        expected = [twin_response(model, record, dt, folder, explicit=explicit) for record in records[:4]]
        gap = np.abs(model.respond(records[:4], dt) / expected - 1).max()
        print(
            f"OpenSeesPy, {scheme}: {rate:.1f} a second; we are {batch / rate:.0f} and {single / rate:.0f} "
            f"times as fast, and peaks differ by at most {gap:.1e}"
        )


if __name__ == "__main__":
    motions()
    source = seismic.PointSource()
    accelerations = source.simulate(128, random_state=0, **SCENARIO)
    print(f"Records of {accelerations.shape[1]} steps")
    spectra(accelerations, source.dt)
    with tempfile.TemporaryDirectory() as scratch:
        building(accelerations, source.dt, Path(scratch))
