"""Estimate the shaking between 40 stations, and check it against a station that was left out."""

import numpy as np

import uq_stochemu as se
from uq_stochemu.plots import plot_motion, plot_motion_validation, save_figure

# A made-up earthquake over 2 km: 60 wave trains that cross at 3 km/s from roughly the south-west.
rng = np.random.default_rng(0)
dt, time = 0.02, 0.02 * np.arange(1000)
east_north = np.vstack([[0, 0], rng.uniform(-1, 1, (40, 2))])
lon_lat = (29.0, 41.0) + east_north / (84.1, 111.1)
vs30 = rng.uniform(250, 600, 41)
vs30[0] = 400
records = np.zeros((41, len(time)))
for _ in range(60):
    direction, frequency, arrival = rng.normal(0.8, 0.5), 0.3 * 25 ** rng.random(), 3 + rng.gamma(3, 1.2)
    local_time = time - arrival - (east_north @ (np.cos(direction), np.sin(direction)))[:, None] / 3
    records += np.exp(-((local_time * frequency**0.5) ** 2)) * np.sin(2 * np.pi * frequency * local_time)
records *= 0.3 * (vs30[:, None] / 400) ** -0.5

model = se.ConditionedMotion(random_state=0).fit(lon_lat[1:], records[1:], dt, vs30[1:], unit="m/s2")
motion = model.predict(lon_lat[:1], vs30[:1])[0]
print(f"Correlation with the record left out: {np.corrcoef(motion, records[0])[0, 1]:.2f}")

bands = model.predict_spectra(lon_lat[:1], [0.2, 1.0], vs30[:1])
recorded = se.response_spectrum(records[0], dt, bands.periods)
for period, low, high, true in zip(bands.periods, bands.lower[0], bands.upper[0], recorded, strict=True):
    print(f"Sa({period} s): 90% band {low:.2f} to {high:.2f} m/s2, recorded {true:.2f}")

# Five earthquakes that the records allow, for the three supports of a bridge.
supports = lon_lat[0] + np.array([[0, 0], [0.001, 0], [0.002, 0]])
print("Realisations (samples, supports, steps):", model.sample(supports, 5, vs30=400).shape)

validation = model.cross_validate()
print(f"Cross-validated error of the spectra: {validation.scores.nrmse.mean():.1%}")
save_figure(plot_motion_validation(validation), "motions-errors.png", dpi=80)
save_figure(plot_motion(model, lon_lat[0], vs30[0], recorded=records[0]), "motions-site.png", dpi=80)
se.save(model, "earthquake.uqse")
