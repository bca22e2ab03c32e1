"""All that a model file can hold, apart from the classes in memory; docs/architecture.md says how to add.

A key names a kind of record in files. Its class may move or be renamed, and is imported on first use.
"""

from uq_stochemu.io.models.schema import emulators, engine, forms, frequency_responses, kinds, motions

RECORDS = {
    kind: record
    for part in (engine, forms, kinds, emulators, frequency_responses, motions)
    for kind, record in part.RECORDS.items()
}
INTERFACES = {
    "Model": "emulators.models.base.Model",
    "Latent": "emulators.models.latents.Latent",
}
_KINDS_BY_HOME = {f"uq_stochemu.{record.home}": kind for kind, record in RECORDS.items()}


def kind_of(cls: type) -> str | None:
    """The class's name in files, or None if they cannot hold it. A subclass does not count as its base."""
    return _KINDS_BY_HOME.get(f"{cls.__module__}.{cls.__qualname__}")
