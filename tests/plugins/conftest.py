import pytest


@pytest.fixture
def seeded_openturns():
    generator = pytest.importorskip("openturns").RandomGenerator
    state = generator.GetState()
    generator.SetSeed(0)
    yield
    generator.SetState(state)
