"""Wrote tests/fixtures/first_release, which is never written again. It needs the first release's code:

git worktree add ../release 2b94184
git checkout 87d248b -- tests/compatibility/stored_work.py
PYTHONPATH=../release:../release/plugins python tests/compatibility/freeze_first_release.py
"""

import gzip
import json
import tempfile
from pathlib import Path

import numpy as np
import openturns as ot
from stored_work import JOURNALS, MODELS, answers

import uq_stochemu as se
from uq_stochemu.io.models import FORMAT_VERSION
from uq_stochemu_openturns import save_study

FOLDER = Path(__file__).parents[1] / "fixtures" / "first_release"


def check_forms(models):
    """The fit chooses the form, so see that each example got the one that it is named after."""
    mean = {name: model.models_[0].mean_field for name, model in models.items() if name != "modulus"}
    assert models["several_outputs"].log_inputs_ == ["load é"]
    assert models["several_outputs"].models_[0].variance_uses_mean
    assert not mean["tiny"].posterior.process_variance
    assert mean["index_features"].features.index.size
    assert [warp is not None for warp in models["warp"].scale_.warps] == [True, False]
    assert mean["groups"].posterior.hyperparameters.group_variance
    assert not mean["pooled_groups"].posterior.hyperparameters.group_variance
    assert models["pooled_groups"].collapse_.intensity == 0
    assert models["linear_collapse"].collapse_.is_linear and not models["kernel_collapse"].collapse_.is_linear
    assert models["large"].is_approximate_ and not models["large"].models_[0].log_variance_field.is_constant
    assert models["large_groups"].is_approximate_
    assert not models["known_noise"].models_[0].log_variance_field.is_constant


if __name__ == "__main__":
    assert FORMAT_VERSION == 1, "This is not the first release."
    FOLDER.mkdir(exist_ok=True)
    models = {name: build() for name, build in MODELS.items()}
    check_forms(models)
    for name, model in models.items():
        se.save(model, FOLDER / f"{name}.uqse")
        expected = {key: np.asarray(values).tolist() for key, values in answers(model).items()}
        (FOLDER / f"{name}.json").write_text(json.dumps(expected) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        for name, script in JOURNALS.items():
            script(journal := Path(scratch, f"{name}.jsonl"))
            (FOLDER / journal.name).write_bytes(journal.read_bytes())
        law = ot.JointDistribution([ot.Uniform(0, 1), ot.LogNormal(2, 0.5)])
        save_study(models["prse_collapse"], study := Path(scratch, "study.xml"), inputs=law)
        (FOLDER / "study.xml.gz").write_bytes(gzip.compress(study.read_bytes(), mtime=0))
