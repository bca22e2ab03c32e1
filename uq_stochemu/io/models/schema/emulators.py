"""Records of the emulators, fitted to n runs of d inputs and k outputs."""

from typing import Any

import numpy as np

from uq_stochemu.io.models.schema.record import Added, Declared, Entry, Sometimes, options_named

_OPTIONS = options_named(
    "log_output", "kernel", "trend", "log_inputs", "collapse_cap", "warm_start", "n_jobs", "random_state"
)
_KINDS_OF_INPUT: Declared = {"categorical": Added("any", None), "periodic": Added("any", None)}
_BY_POSITION = Added("tuple[tuple[float, 2]]", ())
_STATE: Declared = {
    "X_train_": "finite[n, d]",
    "y_train_": "table[n, k]",
    "groups_train_": "array[n] | None",
    "collapsed_train_": "array[n]",
    "full_table_": Added("TrainingTable | None", None),
    "n_features_in_": "int",
    "n_outputs_": "int",
    "input_names_": "list[str, d]",
    "output_names_": "list[str, k]",
    "feature_names_in_": Sometimes("any"),
    "units_": Sometimes("any"),
    "flat_output_": "bool",
    "domain_": "Domain",
    "log_inputs_": "list[str]",
    "fits_": "list[Model, k]",
    "stages_": "list[dict, k]",
    "leaders_": Added("list[int, k]", lambda fields: list(range(len(fields["fits_"])))),
    "noise_correlation_": "finite[k, k]",
    "varying_correlation_": Added("VaryingCorrelation | None", None),
    "collapse_": "CollapseModel | None",
    "failure_": Added("CollapseModel | None", None),
    "X_failed_": Added("finite[failed, d]", lambda fields: np.zeros((0, *np.shape(fields["X_train_"])[1:]))),
    "is_approximate_": "bool",
    "options_": "Options",
    "settings_": "str",
    "searched_runs_": "int",
}
_SHAPES = {
    "n_features_in_": "d",
    "n_outputs_": "k",
    "feature_names_in_": "d",
    "domain_.lower": "d",
    "collapse_.field.features.offset": "d",
    "varying_correlation_.corners": "corners, k, k",
    "varying_correlation_.gates.*.features.offset": "d",
    "failure_.field.features.offset": "d",
}
_RULES = {
    "a flat y is one output": lambda emulator: emulator.n_outputs_ == 1 or not emulator.flat_output_,
    "each output's model takes its inputs": lambda emulator: all(
        form.mean_field.inputs == emulator.n_features_in_ for form in emulator.models_
    ),
    "a category's runs are at its levels": lambda emulator: all(
        np.isin(emulator.X_train_[:, each.column], each.codes).all() for each in emulator.options_.categories
    ),
    "each period is positive, and of one of its inputs": lambda emulator: all(
        column in range(emulator.n_features_in_) and period > 0
        for column, period in emulator.periods_.items()
    ),
}


def _narrow_the_domain(fitted: Any) -> None:
    """Before format 3 it was a box alone."""
    if (box := fitted.domain_).ties is None:
        X = fitted._fitted_table.X
        runs = X[((box.lower <= X) & (box.upper >= X)).all(axis=1)]
        categories = [each.column for each in fitted.options_.categories]
        fitted.domain_ = box.narrowed(runs if len(runs) else X, categories)


def _emulator(home: str, options: Declared) -> Entry:
    return Entry(
        f"emulators.{home}", _STATE, _SHAPES, {**_OPTIONS, **options}, _RULES, supplement=_narrow_the_domain
    )


RECORDS = {
    "HeteroscedasticGP": _emulator(
        "heteroscedastic.HeteroscedasticGP",
        {"shape": Added("any", "normal"), "support": Added("any", None), **_KINDS_OF_INPUT},
    ),
    "ERSE": _emulator("published.ERSE", {"nugget_floor": "any", "n_iterations": "any"}),
    "PRSE": _emulator("published.PRSE", {"nugget_floor": "any"}),
    "GaussianProcess": _emulator("gaussian_process.GaussianProcess", {"noise": "any", **_KINDS_OF_INPUT}),
    "Options": Entry(
        "emulators.tables.options.Options",
        {
            "kernel": "str | None",
            "trend": "tuple[int] | None",
            "log_inputs": "tuple[int] | None",
            "categories": Added("tuple[Category]", ()),
            "guides": Added("tuple[Guide]", ()),
            "periods": _BY_POSITION,
        },
    ),
    "TrainingTable": Entry(
        "emulators.tables.training.TrainingTable",
        {
            "X": "finite[n, d]",
            "y": "table[n, k]",
            "groups": "array[n] | None",
            "collapsed": "array[n]",
            "input_names": "list[str, d]",
            "output_names": "list[str, k]",
            "has_named_inputs": "bool",
            "has_flat_output": "bool",
            "categories": "tuple[Category]",
            "noise": "table[n, k] | None",
            "fidelity": "finite[n] | None",
            "failed": Added("array[n] | None", None),
        },
    ),
    "Category": Entry(
        "emulators.tables.categories.Category",
        {
            "name": "str",
            "column": "int",
            "levels": "tuple[any, m]",
            "codes": "tuple[float, m]",
            "unrun": "tuple[float]",
        },
    ),
    "Domain": Entry(
        "emulators.domain.Domain",
        {
            "lower": "array[d]",
            "upper": "array[d]",
            "lower_limit": "table[d]",
            "upper_limit": "table[d]",
            "unrun": Added("finite[m, 2]", lambda _: np.zeros((0, 2))),
            "periods": _BY_POSITION,
            "arcs": Added("finite[arcs, 3]", lambda _: np.zeros((0, 3))),
            "turns": _BY_POSITION,
            "ties": Added("tuple[Tie] | None", None),
        },
        rules={
            "its arcs are of periodic inputs": lambda domain: {*domain.arcs[:, 0]} <= {*dict(domain.periods)},
            "it speaks of its own inputs": lambda domain: all(
                isinstance(column, int) and 0 <= column < len(domain.lower)
                for column in (
                    *dict(domain.periods + domain.turns),
                    *(column for tie in domain.ties or () for column in tie.columns),
                )
            ),
        },
    ),
    "VaryingCorrelation": Entry(
        "emulators.varying_correlation.VaryingCorrelation",
        {"gates": "tuple[Polynomial]", "corners": "finite[corners, k, k]"},
        rules={
            "it has a corner for each setting of its gates": lambda varying: (
                len(varying.corners) == 2 ** len(varying.gates) > 1
            ),
            "its corners are correlation matrices": lambda varying: (
                np.allclose(np.diagonal(varying.corners, axis1=1, axis2=2), 1.0)
                and np.allclose(varying.corners, varying.corners.transpose(0, 2, 1))
                and np.linalg.eigvalsh(varying.corners).min() > 0
            ),
        },
    ),
    "Tie": Entry(
        "emulators.tables.coverage.Tie",
        {
            "columns": "tuple[int, m]",
            "features": "FeatureMap",
            "normal": "finite[z]",
            "tolerance": "variance",
        },
        {"features.offset": "m", "features.index": "z, 0"},
    ),
}
