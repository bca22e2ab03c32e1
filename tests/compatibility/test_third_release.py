"""Journals of 0.3.0 that hold questions or a design problem go on from where they stopped.

`python -m tests.compatibility.test_third_release` wrote them.
"""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from tests.compatibility.stored_work import LAWS, simulator
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.design import Campaign, read_journal
from uq_stochemu.risk import Conditional, PowerMean, Probability, ReturnLevel

FOLDER = Path(__file__).parents[1] / "fixtures" / "third_release"
RUNS = 24
CAMPAIGNS = {
    "questions": (
        {
            "load": LAWS["load"],
            "wind": Conditional(lambda load: LAWS["wind"].dist(0.3, scale=1 + load**2 / 9)),
        },
        [ReturnLevel(years=2, runs_per_year=10), PowerMean(4)],
    ),
    "design_problem": (
        {"wind": LAWS["wind"]},
        DesignProblem({"load": (-2, 2)}, lambda load: -load, [(Probability(3.0), 0.05)]),
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(name, journal, runs):
    campaign = Campaign(*CAMPAIGNS[name], journal, initial=20, random_state=0)
    campaign.run(simulator, runs, progress=False)
    return campaign.runs


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_campaign_goes_on_from_its_journal(name, tmp_path):
    original = FOLDER / f"{name}.jsonl"
    journal = Path(shutil.copy(original, tmp_path))
    after = run(name, journal, RUNS + 2)
    assert journal.read_bytes().startswith(original.read_bytes())
    assert len(after.X) == RUNS + 2
    assert_array_equal(after.y[:RUNS], read_journal(original).y)


if __name__ == "__main__":
    FOLDER.mkdir()
    for name in CAMPAIGNS:
        run(name, FOLDER / f"{name}.jsonl", RUNS)
