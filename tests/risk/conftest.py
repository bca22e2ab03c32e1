import pytest


@pytest.fixture
def exact_errors(monkeypatch):
    """The known emulators have no fitted hyperparameters to allow for."""
    monkeypatch.setattr("uq_stochemu.risk.uncertainty.HYPERPARAMETER_ALLOWANCE", 1.0)
