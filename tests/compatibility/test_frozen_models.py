"""The fixtures that `freeze_models` wrote for each model format since the first."""

import pytest

import uq_stochemu as se
from tests.compatibility.freeze_models import FIXTURES, freeze, schema_names
from tests.compatibility.stored_work import assert_answers
from tests.io.saved_models import fitted
from uq_stochemu.io.models import FORMAT_VERSION
from uq_stochemu.io.models.schema import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def breaches(frozen):
    """Names that files hold and the schema has lost, and new ones that it wrongly demands of those files."""
    found, now = [], schema_names()
    for kind, *names in map(str.split, frozen.read_text().splitlines()):
        declared = {**(RECORDS[kind].options or {}), **RECORDS[kind].fields} if kind in now else {}
        found += [f"{kind}.{name} is gone" for name in names if name not in declared]
        demanded = [name for name, entry in declared.items() if isinstance(entry, str)]
        found += [f"{kind}.{name} must be Added" for name in demanded if name not in names]
    return found


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("models_v*/*.uqse")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_frozen_model_predicts_what_it_did(path):
    assert_answers(se.load(path), path.with_suffix(".json"))


@pytest.mark.parametrize("path", sorted(FIXTURES.glob(f"models_v{FORMAT_VERSION}/schema-*.txt")), ids=str)
def test_within_a_format_the_schema_only_grows(path):
    assert breaches(path) == [], "Any other change needs a migration, which starts a new format."


def test_freezing_keeps_what_is_there_and_shows_up_a_change(tmp_path, monkeypatch):
    freeze(tmp_path, {"model": lambda: fitted("erse")})
    freeze(tmp_path, {"model": lambda: fitted("prse")})
    model = se.load(tmp_path / "model.uqse")
    assert type(model) is se.ERSE
    assert_answers(model, tmp_path / "model.json")
    with pytest.raises(AssertionError):
        assert_answers(fitted("prse"), tmp_path / "model.json")
    (frozen,) = tmp_path.glob("schema-*.txt")
    assert breaches(frozen) == []
    monkeypatch.delitem(RECORDS["Warp"].fields, "start")
    monkeypatch.setitem(RECORDS["Warp"].fields, "origin", "float")
    assert breaches(frozen) == ["Warp.start is gone", "Warp.origin must be Added"]
