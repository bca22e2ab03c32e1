"""A synthetic earthquake with known delays, coherence and amplitudes, made without the package's code."""

import numpy as np

KM_PER_DEGREE = 111.2


def wave_field(n_sites=40, extent=2.0, n_steps=1024, dt=0.02, *, source=(-20.0, -15.0), speed=3.0,
               coherence=1.0, components=2, origin=(-118.2, 34.0), seed=0):  # fmt: skip
    """Scattered sites in a square of `extent` km: lon_lat, vs30, records (sites, components, steps), delays.

    Waves spread from `source` (km east and north) at `speed` km/s. Their coherence is exp(-f·d / `coherence`)
    at f Hz and d km. Amplitude falls with distance and Vs30, and shaking lasts longer further out.
    """
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-extent / 2, extent / 2, (n_sites, 2))
    lon_lat = origin + xy / (KM_PER_DEGREE * np.array([np.cos(np.radians(origin[1])), 1.0]))
    vs30 = 400 * np.exp(0.35 * rng.standard_normal(n_sites))
    separation = np.linalg.norm(xy[:, None] - xy, axis=2)
    distance = np.hypot(np.linalg.norm(xy - source, axis=1), 0.15 * extent)
    frequencies = np.fft.rfftfreq(n_steps, dt)

    spectra = np.zeros((n_sites, components, len(frequencies)), dtype=complex)
    for k, frequency in enumerate(frequencies[1:], 1):
        root = np.linalg.cholesky(np.exp(-frequency * separation / coherence) + 1e-10 * np.eye(n_sites))
        spectra[..., k] = (root @ rng.standard_normal((n_sites, 2 * components))).view(complex)
    spectra *= frequencies**2 / (0.3**2 + frequencies**2) / np.sqrt(1 + (frequencies / 4) ** 6)

    duration = n_steps * dt
    rise = 0.06 * duration * (distance / distance.mean()) ** 0.3
    phase = np.maximum(dt * np.arange(n_steps) - 0.1 * duration, 0) / rise[:, None, None]
    spectra = np.fft.rfft(np.fft.irfft(spectra, n_steps) * phase**2 * np.exp(-2 * phase))
    delays = (distance - distance.min()) / speed
    local = np.linalg.cholesky(np.exp(-separation / (0.3 * extent)) + 1e-10 * np.eye(n_sites))
    strength = (vs30 / 400) ** -0.6 * np.exp(0.15 * local @ rng.standard_normal(n_sites)) * 2000 / distance
    spectra *= strength[:, None, None] * np.exp(-2j * np.pi * frequencies * delays[:, None, None])
    return lon_lat, vs30, np.fft.irfft(spectra, n_steps), delays
