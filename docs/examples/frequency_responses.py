"""Emulate a plate's frequency response from a few solves, and a noisy measurement from a few lines."""

import numpy as np

import uq_stochemu as se
from uq_stochemu.dynamics import ModulusGP, adaptive_sweep, cantilever_plate
from uq_stochemu.plots import plot_diagnostics, plot_frf, save_figure
from uq_stochemu.validation import diagnose


def rms_db(predicted, actual):
    return np.sqrt(np.mean((20 * np.log10(np.abs(predicted / actual))) ** 2))


plate = cantilever_plate((10, 6), sensors=[(0.16, 0.4)])
frequencies = np.linspace(0, 200, 801)
truth = plate.solve(frequencies)  # only to measure the errors below

# A simulator: let the emulator choose where to solve.
sweep = adaptive_sweep(plate, frequencies, tolerance_db=0.2)
print(f"{sweep.n_solves} solves: {rms_db(sweep.emulator.predict(frequencies), truth):.1e} dB")
print("resonances (Hz):", sweep.emulator.resonances().frequencies.round(1))

# Or at frequencies of your own. The whole solved vectors tell more than the sensor's values.
lines = frequencies[::40]
for name, fitted in {
    "vectors": se.FRFEmulator().fit_system(plate, lines),
    "values": se.FRFEmulator().fit(lines, plate.solve(lines)),
}.items():
    print(f"{lines.size} even solves, {name}: {rms_db(fitted.predict(frequencies), truth):.2f} dB")

# A measurement: every tenth line, with 3% noise.
generator = np.random.default_rng(0)
measured = truth * (1 + 0.03 * generator.standard_normal((len(truth), 2)).view(complex) / np.sqrt(2))
for emulator in (ModulusGP(), se.FRFEmulator()):
    emulator.fit(frequencies[::10], measured[::10])
    print(f"{type(emulator).__name__}: {rms_db(emulator.predict(frequencies), truth):.2f} dB")
print("measure next at (Hz):", emulator.suggest(4, frequencies))

diagnostics = diagnose(emulator, frequencies[5::10], measured[5::10])
print("on lines not fitted:", diagnostics.summary()["verdict"])
save_figure(plot_diagnostics(diagnostics), "frf-diagnostics.png", dpi=70)
save_figure(plot_frf(emulator, frequencies, truth), "frf.png", dpi=90)

se.save(emulator, "frf.uqse")
print("at 100 Hz (m/N):", se.load("frf.uqse").predict([100.0])[0, 0])
