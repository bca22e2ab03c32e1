"""Each field of each kind of record is spoiled in turn, behind a correct checksum.

A change of structure must be refused, or change no answer. A change to another number may describe another
model, so it must be refused, or give a proper distribution.
"""

import json
from functools import cache

import numpy as np
import pytest

import uq_stochemu as se
from tests.compatibility.stored_work import answers
from tests.io.saved_models import BUILDERS, fitted
from uq_stochemu.io.models import FORMAT_VERSION, model_from
from uq_stochemu.io.models.archive import Contents
from uq_stochemu.io.models.records import Writer
from uq_stochemu.io.models.schema import RECORDS
from uq_stochemu.io.models.schema.record import Added

pytestmark = pytest.mark.filterwarnings("ignore")

MISSING = object()


@cache
def written(name):
    writer = Writer()
    writer.encode(fitted(name))
    return json.loads(json.dumps(writer.records)), writer.arrays


def example(kind):
    """The smallest saved model that holds this kind, and the place of its last such record."""
    holders = [name for name in BUILDERS if any(each["kind"] == kind for each in written(name)[0])]
    name = min(holders, key=lambda name: sum(array.size for array in written(name)[1]))
    return name, max(place for place, each in enumerate(written(name)[0]) if each["kind"] == kind)


def with_one(array, value):
    changed = array.astype(np.result_type(array, value))
    changed.flat[-1:] = value
    return changed


def other_structures(node, arrays):
    yield from {"missing": MISSING, "text": "?", "NaN": {"float": "nan"}, "pair": [[0], [0]]}.items()
    match node:
        case {"array": place}:
            array = arrays[place]
            yield from {"cut": array[1:], "narrowed": array[..., :-1], "emptied": array[:0]}.items()
            yield from {
                "doubled": np.r_[array, array],
                "nested": array[None],
                "words": array.astype(str),
            }.items()
            yield "one NaN", with_one(array, np.nan)
        case {"tuple": [*items, last]}:
            yield from {"cut": {"tuple": items}, "longer": {"tuple": [*items, last, last]}}.items()
        case [*items, last]:
            yield from {"cut": items, "longer": [*items, last, last]}.items()


def other_numbers(node, arrays):
    yield "none", None
    match node:
        case {"array": place} if arrays[place].dtype.kind != "b":
            array = arrays[place]
            yield from {"negated": -array, "zeros": 0 * array, "infinite": with_one(array, np.inf)}.items()
        case bool():
            yield "flipped", not node
        case int() | float() | {"scalar": _}:
            yield from {"negative": -1, "zero": 0, "huge": 10**9, "infinite": {"float": "inf"}}.items()
        case {"record": place} if place:
            yield "another record", {"record": place - 1}


def survivors(kind, changes):
    """For each change that still loads: its name, and the answers of the model or their error."""
    name, place = example(kind)
    records, arrays = written(name)
    for field, node in records[place]["fields"].items():
        for label, changed in changes(node, arrays):
            fields = records[place]["fields"] | {field: changed}
            if isinstance(changed, np.ndarray):
                fields[field] = {"array": len(arrays)}
            if changed is MISSING:
                if isinstance(RECORDS[kind].fields[field], Added):
                    continue  # that is an older file, not a spoiled one
                del fields[field]
            altered = [*records[:place], records[place] | {"fields": fields}, *records[place + 1 :]]
            contents = Contents(
                FORMAT_VERSION, se.__version__, {"records": altered}, [*arrays, changed].__getitem__
            )
            try:
                model = model_from(contents)
            except Exception:  # `load` reports every one as a ValueError
                continue
            try:
                yield f"{field}: {label}", answers(model)
            except Exception as error:
                yield f"{field}: {label}", error


def is_proper(found):
    if isinstance(found, Exception):
        return False
    numbers = [values for key, values in found.items() if key != "quantiles"]
    spreads = [values for key, values in found.items() if key.endswith("variance") and key != "covariance"]
    quantiles = found.get("quantiles", np.zeros(1))
    return (
        all(np.isfinite(values).all() for values in numbers)
        and all((values >= 0).all() for values in spreads)
        and (quantiles[1:] >= quantiles[:-1]).all()
    )


@pytest.mark.parametrize("kind", RECORDS)
def test_another_structure_is_refused_or_changes_nothing(kind):
    expected = answers(fitted(example(kind)[0]))
    changed = {
        change: found if isinstance(found, Exception) else "other answers"
        for change, found in survivors(kind, other_structures)
        if isinstance(found, Exception)
        or not all(np.array_equal(found[key], expected[key]) for key in expected)
        # A covariance's root may have any number of columns, so one less is another model.
        if not (change.endswith("root: narrowed") and is_proper(found))
    }
    assert changed == {}, "Declare the axes, shapes or rules that this breaks."


@pytest.mark.parametrize("kind", RECORDS)
def test_other_numbers_are_refused_or_give_a_proper_distribution(kind):
    assert is_proper(next(survivors(kind, lambda node, _: [("unchanged", node)]))[1])
    improper = [change for change, found in survivors(kind, other_numbers) if not is_proper(found)]
    # An atom at infinity is a collapse, whose moments are rightly infinite.
    assert [change for change in improper if (kind, change) != ("Atom", "value: infinite")] == [], (
        "Declare a narrower type or a rule."
    )
