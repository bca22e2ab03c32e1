"""Results show themselves in a notebook with their own figures, and with the user's names as text."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design.campaigns.assessment import estimate_risk
from uq_stochemu.risk import fragility, joint_exceedance, sobol_indices

INPUT, OUTPUT = "<i>load</i> & $a$", "<b>drift</b>\x07"
LAWS = [stats.uniform()] * 2


@pytest.fixture(scope="module")
def emulator():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((40, 2)), columns=[INPUT, "b"])
    y = pd.DataFrame(X.to_numpy() + 0.2 * rng.normal(size=(40, 2)), columns=[OUTPUT, "other"])
    return se.GaussianProcess().fit(X, y)


def shown(result):
    """All the text, and the cells row by row. The markup must parse, and hold no tag from a name."""
    root = ElementTree.fromstring(result._repr_html_())
    assert not {"i", "b"} & {element.tag for element in root.iter()}
    return "".join(root.itertext()), [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def test_an_exceedance(emulator):
    result = se.exceedance(emulator, LAWS, [0.5, 3.0], 1024, 0, check_domain=False)
    text, (headings, *rows) = shown(result)
    frame = result.to_frame()
    assert headings == list(frame) and "Beyond the runs" in text
    assert [row[0] for row in rows] == ["<b>drift</b>\\x07"] * 2 + ["other"] * 2
    np.testing.assert_allclose(np.array(rows)[:, 1:6].astype(float), frame.iloc[:, 1:6], rtol=1e-3)
    text, rows = shown(joint_exceedance(emulator, LAWS, [0.5, 0.5], 1024, 0, event="all", tail="lower"))
    assert "every output falls below" in text and rows[0][1] == "threshold other"


def test_a_long_curve_is_cut_and_draws_no_intervals(emulator):
    result = se.exceedance(emulator, LAWS, np.linspace(0, 1, 50), 256, 0)
    text, rows = shown(result)
    assert len(rows) == 61 and "40 more rows" in text
    assert "draws" not in vars(result._findings[0].average.uncertainty)


def test_fragilities_indices_and_a_campaign_s_estimate(emulator):
    curves = fragility(emulator, INPUT, [0.3, 0.6], levels=[0.2, 0.8], random_state=0)
    headings, _, last = shown(curves)[1]
    assert headings[0] == INPUT and headings[2] == "other > 0.3"
    assert float(last[2]) == pytest.approx(curves.probability[1, 0, 1], rel=1e-3)
    indices = sobol_indices(emulator, LAWS, 256, 0)
    rows = shown(indices)[1]
    assert rows[1][1] == INPUT and float(rows[5][2]) == pytest.approx(indices.first_order[1, 1], abs=1e-3)
    assert float(rows[3][3]) == pytest.approx(indices.noise_share[0], abs=1e-3)
    estimate = estimate_risk(emulator, LAWS, se.ThresholdWeightedVariance(3.0), 0)
    text, rows = shown(estimate)
    assert estimate.doubt and estimate.doubt in text and rows[2][0] == "other > 3"


def test_a_validation(emulator):
    validation = se.validate(emulator, folds=2)
    text, rows = shown(validation)
    for output in validation.outputs.values():
        assert all(finding.text in text for finding in output.findings)
        assert ["emulator", f"{output.scores['emulator'].log_score:.3f}"] in [row[:2] for row in rows]
