"""The probability that a random simulator's response passes a threshold."""

from typing import Any

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.estimates import estimate
from uq_stochemu.risk.questions.joint import JointProbability
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.results import Exceedance


def exceedance(
    emulator: Emulator,
    inputs: Any,
    thresholds: Any,
    n_samples: int = 100_000,
    random_state: Seed = None,
    *,
    tail: str = "upper",
    output: Any = None,
    scatter: str = "total",
    method: str = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    check_domain: bool = True,
) -> Exceedance:
    """The probability that the response exceeds each threshold, over random inputs and the simulator's noise.

    It is the average over the inputs of the learned law's tail. For normal scatter that is eq. 9 of Yi &
    Taflanidis (2024), with t on the modelling scale:

        P = E_x Phi((mean(x) - t) / sqrt(epistemic_variance(x) + aleatoric_variance(x)))

    A collapse counts as an infinite response. This is the short way to `estimate` a `Probability`.

    Args:
        emulator: A fitted emulator.
        inputs: Their law, in any form that `as_input_law` takes. Given samples are each used once.
        thresholds: In y's units: a number, a list, a (thresholds, outputs) array or a dict by output name.
        n_samples: Samples of the inputs.
        random_state: Seed or generator.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        output: A name, an index or a list of them; by default all outputs.
        scatter: "total" as in the equation, or "aleatoric" to leave out the epistemic variance.
        method: "direct" samples the law, by quasi-Monte Carlo if it has a quantile map. "importance" adapts
            a proposal to the failure regions. "auto" does so where a threshold proves rare, if the law has
            a quantile map and `n_samples` is at least 10,000. It also integrates cheap stand-ins for a large
            emulator's fields, and corrects the result without bias by the emulator at a few of the samples.
        n_jobs: joblib workers. The result does not depend on it.
        client: A Dask client to run on instead.
        progress: Show a progress bar.
        check_domain: Warn, once, if samples fall well outside the training domain, or a threshold lies
            beyond what the runs can tell.
    """
    options: dict[str, Any] = {
        "scatter": scatter,
        "method": method,
        "n_jobs": n_jobs,
        "client": client,
        "progress": progress,
    }
    question = Probability(thresholds, tail, output)
    found = estimate(
        emulator,
        inputs,
        question,
        None,
        random_state,
        n_samples=n_samples,
        check_domain=check_domain,
        **options,
    )
    return Exceedance.of(found, None)


def joint_exceedance(
    emulator: Emulator,
    inputs: Any,
    thresholds: Any,
    n_samples: int = 100_000,
    random_state: Seed = None,
    *,
    event: str = "any",
    correlation: Any = None,
    tail: str = "upper",
    output: Any = None,
    scatter: str = "total",
    method: str = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    check_domain: bool = True,
) -> Exceedance:
    """The probability that any, or all, of the outputs exceed their thresholds in the same run.

    Args:
        thresholds: One number for all outputs, one for each, a dict by output name, or a (cases, outputs)
            array. The result has one entry for each case.
        event: "any" or "all".
        correlation: The (outputs, outputs) correlation of the scatter; by default the fitted one. An
            identity matrix shows what independence would give.

    The other arguments are those of `exceedance`.
    """
    options: dict[str, Any] = {
        "scatter": scatter,
        "method": method,
        "n_jobs": n_jobs,
        "client": client,
        "progress": progress,
    }
    question = JointProbability(thresholds, event, correlation, tail, output)
    found = estimate(
        emulator,
        inputs,
        question,
        None,
        random_state,
        n_samples=n_samples,
        check_domain=check_domain,
        **options,
    )
    return Exceedance.of(found, event)
