"""A fine curve of thresholds, against each threshold by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.plugins import handmade_emulators, handmade_families, host_problem
from uq_stochemu.emulators.laws.elementary import PointMass
from uq_stochemu.emulators.laws.mixed import MixedLaw
from uq_stochemu.risk.passing import passing_curve

NESTINGS = handmade_families.nestings()
X = host_problem.points_for(handmade_emulators.emulator(n_sites=8), 300, 1)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("name", ["averaged laws", "averaged counts", "capped shares", "log with a floor"])
def test_a_curve_has_the_probabilities_of_its_thresholds(name, sign):
    law = NESTINGS[name].law(X)
    limits = np.linspace(np.median(law.quantile(1e-3)), np.median(law.quantile(1 - 1e-4)), 150)
    expected = law.passing(limits[:, None], sign).mean(axis=1)
    assert_allclose(passing_curve(law, limits, sign, len(X)).mean(axis=1), expected, rtol=1e-3)


def test_a_point_mass_among_the_thresholds_keeps_its_step():
    law = MixedLaw([NESTINGS["averaged laws"].law(X), PointMass(0.613)], list(np.log([0.9, 0.1])))
    limits = np.linspace(0.3, 1.2, 200)
    assert_allclose(passing_curve(law, limits, 1.0, len(X)), law.passing(limits[:, None], 1.0), rtol=1e-12)
