"""Slips that would otherwise give a wrong number in silence."""

import json

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.emulators.simulators import runs
from uq_stochemu.cli.main import main
from uq_stochemu.seismic import Record


def test_a_logarithm_given_as_a_threshold_warns():
    X, y = runs(20)
    emulator = se.GaussianProcess(log_output=True).fit(X, np.exp(y))
    with pytest.warns(UserWarning, match="not logarithms"):
        assert se.exceedance(emulator, [stats.uniform()] * 2, np.log(0.5), 256, 0).probability == 1


def test_as_many_plain_thresholds_as_outputs_warn_on_the_command_line(tmp_path, capsys):
    X, y = runs(20)
    model, samples = tmp_path / "model.uqse", tmp_path / "samples.csv"
    se.save(se.GaussianProcess().fit(X, np.column_stack([y, y**2])), model)
    np.savetxt(samples, X, delimiter=",", header="x0,x1", comments="")
    main(["risk", str(model), "--samples", str(samples), "-t", "1", "3", "--event", "any", "--json"])
    assert "y0=1 y1=3" in " ".join(json.loads(capsys.readouterr().out)["warnings"])


@pytest.mark.parametrize(
    ("acceleration", "message"),
    [(np.ones((500, 2)), "time runs along the last axis"), (Record(np.ones(9), 0.01), "record.acceleration")],
)
def test_a_table_or_a_record_is_not_taken_for_histories(acceleration, message):
    with pytest.raises(ValueError, match=message):
        se.response_spectrum(acceleration, 0.01, [1.0])
