"""Many outputs on a shared basis, against separate fits of a sample of them.

python -m tests.benchmarks.outputs [speed] [covid log_covid storeys beam sensors pulse gusts branches swings]
"""

import sys
import warnings

import numpy as np

import uq_stochemu as se
from tests.benchmarks import output_fields
from tests.benchmarks.isolated import timed
from tests.benchmarks.output_fields import crps
from uq_stochemu.emulators.sharing.leaders import FEWEST_OUTPUTS
from uq_stochemu.risk import joint_exceedance

SEEDS = {"covid": 6, "log_covid": 6, "storeys": 1}
SEEDS |= dict.fromkeys(["beam", "sensors", "pulse", "gusts", "branches", "swings"], 2)
SAMPLE = FEWEST_OUTPUTS - 1  # so few are fitted separately


def fit(X, Y, log_output=False, groups=None):
    return timed(se.HeteroscedasticGP(log_output=log_output, n_jobs=1).fit, X, Y, groups)


def speed():
    X, Y = output_fields.covid_table()
    points = np.tile(X, (5, 1))
    for log_output in (False, True):
        emulator, seconds = fit(X, Y + log_output, log_output)
        singles = [fit(X, column + log_output, log_output) for column in Y.T[::29]]
        mean, median = (f([each for _, each in singles]) for f in (np.mean, np.median))
        print(
            f"log_output={log_output}: 348 outputs {seconds:.2f} s, {len(set(emulator.leaders_))} searched; "
            f"{seconds / mean:.1f}x the mean of one, {seconds / median:.1f}x the median"
        )
        for method in ("predict", "predict_distribution"):
            one = np.mean([second_call(getattr(single, method), points) for single, _ in singles])
            print(
                f"    {method} at 1,000 points: {second_call(getattr(emulator, method), points) / one:.0f}x"
            )


def second_call(function, *arguments):
    function(*arguments)
    return timed(function, *arguments)[1]


def joint_errors(emulator, split, sample, outputs=None):
    """|Probability - held-out frequency| that any and that all of the sample pass their upper quartiles."""
    limits = np.quantile(split.Y[:, sample], 0.75, axis=0)
    passes = split.new_Y[:, sample] > limits
    return [
        abs(
            joint_exceedance(
                emulator, split.new_X, [limits], random_state=0, event=event, output=outputs
            ).probability.item()
            - share
        )
        for event, share in (("any", passes.any(axis=1).mean()), ("all", passes.all(axis=1).mean()))
    ]


def compare(split):
    outputs = split.Y.shape[1]
    sample = ((np.arange(SAMPLE) + 0.5) * outputs / SAMPLE).astype(int).tolist()
    shared, seconds = fit(split.X, split.Y, split.log_output, split.groups)
    separate, apart = fit(split.X, split.Y[:, sample], split.log_output, split.groups)
    together = shared.response_models_
    return (
        outputs,
        len(set(shared.leaders_)),
        seconds / (apart / SAMPLE),
        sum(crps(together[k], split, k) for k in sample)
        / sum(crps(model, split, k) for model, k in zip(separate.response_models_, sample, strict=True)),
        np.mean(joint_errors(shared, split, sample, sample)),
        np.mean(joint_errors(separate, split, sample)),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fit(*output_fields.covid(0)[:2])  # compiles and imports
    for name in sys.argv[1:] or ["speed", *SEEDS]:
        if name == "speed":
            speed()
            continue
        rows = np.array([compare(getattr(output_fields, name)(seed)) for seed in range(SEEDS[name])])
        outputs, searched, cost, score, *joint = rows.mean(axis=0)
        print(
            f"{name}: {outputs:.0f} outputs, {searched:.1f} searched, {cost:.1f}x one; "
            f"CRPS {score:.3f} of separate ({rows[:, 3].min():.2f} to {rows[:, 3].max():.2f}); "
            f"joint events off by {joint[0]:.4f}, separately {joint[1]:.4f}",
            flush=True,
        )
