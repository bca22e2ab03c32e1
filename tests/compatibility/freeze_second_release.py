"""Wrote tests/fixtures/second_release, which is never written again. It needs the code of 0.2.0:

git worktree add ../release 87d248b
git checkout 8bf9dae -- tests/compatibility/stored_work.py
PYTHONPATH=../release:../release/plugins python tests/compatibility/freeze_second_release.py
"""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
from scipy.special import ndtri
from stored_work import EXPORTED, LAWS, SCORES, SMALL_STUDY, answers, simulator, trial_points

import uq_stochemu as se
from tests import plateau
from tests.benchmarks import shape_problems as problems
from uq_stochemu.design import Campaign
from uq_stochemu.io import read_laws
from uq_stochemu.io.models import FORMAT_VERSION
from uq_stochemu.seismic.study import plan
from uq_stochemu.seismic.study.runner import run_study
from uq_stochemu_openturns import save_study

FOLDER = Path(__file__).parents[1] / "fixtures" / "second_release"


def table(from_uniforms, inputs, runs):
    """Inputs of few binary digits pack small."""
    X = np.round(problems.Simulator(from_uniforms, inputs, runs).table(0)[0] * 1024) / 1024
    return X, from_uniforms(X, *np.random.default_rng(1000).random((2, runs)))


def default(from_uniforms, inputs, runs, **options):
    return se.HeteroscedasticGP(**options).fit(*table(from_uniforms, inputs, runs))


def stages(X, u, v):
    demand = 4 * X[:, 0] + 0.4 * ndtri(u)
    return demand + 0.25 * np.sin(3 * demand) - 2


def followers():
    X, y = table(problems.normal_wave, 2, 40)
    noise = np.random.default_rng(0).normal(0, 0.1, (40, 8))
    return se.HeteroscedasticGP().fit(X, np.exp(y[:, None] * np.linspace(1, 1.4, 8) + noise))


def shapes_with_collapse():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.random(90), "soil": np.tile(["rock", "sand", "clay"], 30)})
    latent = 3 * X["load"] + (X["soil"] == "clay") + 0.5 * rng.standard_normal(90)
    y = pd.DataFrame({"life": np.exp(latent), "overflow": np.maximum(latent - 1.5, 0)})
    return se.HeteroscedasticGP().fit(X, y, collapsed=rng.random(90) < 0.3 * X["load"])


def noisy():
    X, y = table(problems.normal_wave, 2, 30)
    return se.HeteroscedasticGP().fit(X, y, noise_std=0.1 + 0.4 * X[:, 0])


def warped(runs=100, outputs=0, log_output=True, warm_start=False, **given):
    X, y = plateau.runs(runs)
    if "groups" in given:
        y = y * np.exp(np.random.default_rng(1).normal(0, 0.03, 20))[given["groups"], None]
    if "fidelity" in given:
        y = y * np.where(given["fidelity"], 1.0, 0.8)[:, None]
    emulator = se.HeteroscedasticGP(log_output=log_output, warp_output=True, warm_start=warm_start)
    if warm_start:
        emulator.fit(X[:-10], y[:-10, outputs])
    return emulator.fit(X, y[:, outputs], **given)


# Each with words that its summary must hold, since the fit chooses the kind.
MODELS = {
    "curve": (lambda: default(stages, 1, 300), "curved scale"),
    "knee_on_a_curve": (lambda: default(problems.stages_and_plateau, 3, 500), "levels off", "on a curved"),
    "doubted_scatter": (lambda: default(problems.normal_wave, 2, 30),),
    "skew": (lambda: default(lambda X, u, v: 4 * X[:, 0] - 2 - np.log(-np.log(u)), 1, 150), "skewed"),
    "share": (lambda: default(problems.share, 2, 80), "logit scale"),
    "counts": (lambda: default(problems.counts, 2, 50), "whole"),
    "zeros": (lambda: default(problems.mass_at_zero, 2, 100), "zero"),
    "cap": (lambda: default(problems.mass_at_a_cap, 2, 100), "6"),
    "states": (lambda: default(lambda X, u, v: np.digitize(4 * X[:, 0] + ndtri(u), [1, 2, 3]), 1, 80),),
    "binary": (lambda: default(lambda X, u, v: 1.0 * (u < X[:, 0] ** 2), 1, 60),),
    "branches": (lambda: default(problems.two_branches, 3, 120), "two regimes"),
    "cut": (lambda: default(problems.slanted_cut, 3, 120, shape="normal"), "two regimes"),
    "followers": (followers,),
    "shapes_with_collapse": (shapes_with_collapse, "zero"),
    "known_noise": (noisy,),
    "warped_outputs": (lambda: warped(outputs=[0, 1]), "after the warp"),
    "warped_units": (lambda: warped(110, log_output=False, warm_start=True), "after the warp"),
    "warped_groups": (lambda: warped(groups=np.arange(100) % 20), "after the warp"),
    "warped_collapse": (lambda: warped(120, collapsed=np.arange(120) % 9 == 0), "after the warp"),
    "warped_fidelity": (lambda: warped(140, fidelity=np.arange(140) < 110), "after the warp"),
    "warp_not_found": (lambda: warped(40, outputs=1),),
}
LAWS_FILE = """version = 2

[inputs]
magnitude = { distribution = "gutenberg_richter", b = 0.9, lower = 6, upper = 8 }
distance = { distribution = "lognormal", median = 20, log_std = 0.4, upper = 60 }
stiffness = { distribution = "normal", mean = 1, cov = 0.1 }
"yield strength" = { distribution = "lognormal", mean = 1, std = 0.15 }
wind = { distribution = "weibull", shape = 2, scale = 9 }
flood = { distribution = "gumbel", mean = 3, std = 1 }
error = { distribution = "scipy.t", df = 5, scale = 2 }
stories = { distribution = "discrete", values = [3, 9], probabilities = [0.7, 0.3] }
damping = 0.05
soil = { levels = { rock = 0.3, sand = 0.7 } }

[[correlations]]
between = ["stiffness", "yield strength"]
value = 0.6
"""


def write_json(name, found):
    listed = {key: np.asarray(values).tolist() for key, values in found.items()}
    (FOLDER / f"{name}.json").write_text(json.dumps(listed) + "\n")


def freeze_models():
    for name, (build, *words) in MODELS.items():
        if not (path := FOLDER / f"{name}.uqse").exists():
            model = build()
            if not all(word in str(model.summary()) for word in words):
                print(name, "is not of its kind:", model.summary())
                continue
            write_json(name, answers(model))
            se.save(model, path)


def freeze_journals(scratch):
    for name, emulator in [("default", None), ("warped", se.HeteroscedasticGP(warp_output=True))]:
        journal = scratch / f"{name}_campaign.jsonl"
        campaign = Campaign(LAWS, [3.0, 4.0], journal, random_state=0, emulator=emulator)
        campaign.run(simulator, 25, progress=False)
        shutil.copy(journal, FOLDER)


def freeze_exports(scratch):
    for name in EXPORTED:
        save_study(se.load(FOLDER / f"{name}.uqse"), scratch / "study.xml", prefix=f"{name}_")
    (FOLDER / "study.xml.gz").write_bytes(gzip.compress((scratch / "study.xml").read_bytes(), mtime=0))
    study, found = ot.Study(str(scratch / "study.xml")), {}
    study.load()
    for name in EXPORTED:
        study.fillObject(f"{name}_random_response", function := ot.Function())
        points = np.column_stack([trial_points(se.load(FOLDER / f"{name}.uqse")), [-1.0, 0.0, 1.0, 2.0]])
        found |= {f"{name}_points": points, name: function(points)}
    write_json("study", found)


def freeze_laws():
    (FOLDER / "laws.toml").write_text(LAWS_FILE)
    write_json("laws", {"points": read_laws(FOLDER / "laws.toml").from_normal(SCORES)})


def freeze_seismic_study(scratch):
    plan._OSCILLATOR_REFERENCE = plan.Reference(8, 30, 0)
    reference = plan.Reference(*SMALL_STUDY["reference"])
    results = run_study(scratch / "seismic", plan.Settings(**SMALL_STUDY | {"reference": reference}))
    results.scores.to_csv(scratch / "seismic" / "scores.csv", index=False)
    results.risk.to_csv(scratch / "seismic" / "exceedance.csv", index=False)
    shutil.make_archive(FOLDER / "seismic_study", "gztar", scratch / "seismic")


if __name__ == "__main__":
    assert FORMAT_VERSION == 2, "This is not the second release."
    FOLDER.mkdir(exist_ok=True)
    freeze_models()
    freeze_laws()
    with tempfile.TemporaryDirectory() as folder:
        for freeze in (freeze_journals, freeze_exports, freeze_seismic_study):
            freeze(Path(folder))
