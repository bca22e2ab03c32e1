import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from uq_stochemu.design.campaigns.settings import describe_law, differences, plain
from uq_stochemu.risk import as_input_law
from uq_stochemu.risk.inputs.conditional import Conditional
from uq_stochemu.risk.inputs.hazard import HazardCurve


def described(inputs):
    return plain(describe_law(as_input_law(inputs)))


def test_journals_still_recognise_their_laws():
    pytest.importorskip("openturns"), pytest.importorskip("UQpy")
    from tests.risk.described_laws import FILES, LAWS

    now = {name: {"names": as_input_law(law).names, "inputs": described(law)} for name, law in LAWS.items()}
    assert differences(json.loads((FILES / "described_laws.json").read_text()), now) == []


@pytest.mark.parametrize(
    "law",
    [
        lambda k: pd.DataFrame({"a": [1, 2, 3], "probability": [0.6, 0.4, k * 1e-9]}),
        lambda k: {"a": HazardCurve([0.1, 1], k * np.array([1e-2, 1e-4])), "b": stats.norm()},
        lambda k: {"a": stats.norm(k - 1), "b": stats.norm(0, 1e9)},
        lambda k: {"a": stats.norm(1e-20 * (k - 1), 1e-20), "b": stats.norm()},
        lambda k: {"a": stats.norm(), "b": Conditional(lambda a: stats.norm(k * a))},
    ],
)
def test_a_change_shows_and_round_off_does_not(law):
    assert differences(described(law(1)), described(law(2)))
    assert not differences(described(law(1)), described(law(1 + 1e-14)))
