"""How one class in memory corresponds to one kind of record in files."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

Members = dict[str, Any]

_FITTED_NAME = re.compile(r"[A-Za-z]\w*_")


@dataclass(frozen=True)
class Added:
    """A field or option that older files lack. It is then `implied`, or `implied(the other fields)`."""

    type: str
    implied: Any


@dataclass(frozen=True)
class Sometimes:
    """A fitted attribute that not every estimator has."""

    type: str


Declared = Mapping[str, str | Added | Sometimes]


@dataclass(frozen=True)
class Entry:
    """A kind of record. All names are those in files, which never change; see `field_types` for the types.

    Attributes:
        home: Where the class is now, below `uq_stochemu`.
        fields: The type of each argument of the constructor or, for an estimator, of each fitted attribute.
        shapes: The axes of what lies inside the fields, by dotted path; `*` is each item of a list. They
            share their names with the axes in `fields`. A whole number is itself a length.
        options: For an estimator, its constructor's arguments. `fit` checks those, so their type is "any".
        rules: What else must hold of an instance, each in words and as a test.
        renamed: The name in memory of each field or option that is called otherwise there.
        supplement: Works out, for a checked instance, what an older file lacks and its other parts tell.
    """

    home: str
    fields: Declared
    shapes: Mapping[str, str] = field(default_factory=dict)
    options: Declared | None = None
    rules: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)
    supplement: Callable[[Any], None] | None = None

    @cached_property
    def cls(self) -> type:
        return class_at(self.home)

    @cached_property
    def disagreements(self) -> list[str]:
        """Between the constructor's arguments and this entry, in words."""
        listed = {self.attribute(name) for name in (self.fields if self.options is None else self.options)}
        taken = set(inspect.signature(self.cls).parameters)
        return [f"its schema lacks {name!r}" for name in sorted(taken - listed)] + [
            f"its class lacks {name!r}" for name in sorted(listed - taken)
        ]

    def attribute(self, name: str) -> str:
        return self.renamed.get(name, name)

    def type_of(self, name: str) -> str:
        declared = self.fields[name]
        return declared if isinstance(declared, str) else declared.type

    def take_apart(self, instance: Any) -> dict[str, Members]:
        """Its fields and, for an estimator, its options and the `extras` that a user has attached."""
        if self.options is None:
            return {"fields": {name: getattr(instance, self.attribute(name)) for name in self.fields}}
        options = {name: getattr(instance, self.attribute(name)) for name in self.options}
        extras = fitted_state(instance)
        present = [name for name in self.fields if self.attribute(name) in extras]
        options, fields = self.completed(
            options, {name: extras.pop(self.attribute(name)) for name in present}
        )
        return {"options": options, "fields": fields, "extras": extras}

    def completed(self, options: Members, fields: Members) -> tuple[Members, Members]:
        """With what an older file implies; the defaults of the class play no part."""
        return self._completed(options, self.options or {}), self._completed(fields, self.fields)

    def build(self, options: Members, fields: Members, extras: Members) -> Any:
        if self.options is None:
            return self.cls(**self._in_memory(fields))
        if not all(map(_FITTED_NAME.fullmatch, extras)):
            raise ValueError(f"its {self.cls.__name__} does not have the attributes of an estimator")
        estimator = self.cls(**self._in_memory(options))
        vars(estimator).update(extras | self._in_memory(fields))
        return estimator

    def _in_memory(self, members: Members) -> Members:
        return {self.attribute(name): value for name, value in members.items()}

    def _completed(self, members: Members, declared: Declared) -> Members:
        members = dict(members)
        for name, entry in declared.items():
            if name in members or isinstance(entry, Sometimes):
                continue
            if not isinstance(entry, Added):
                raise ValueError(f"its {self.cls.__name__} lacks {name!r}")
            members[name] = entry.implied(members) if callable(entry.implied) else entry.implied
        return members


def class_at(home: str) -> type:
    module, _, name = home.rpartition(".")
    return getattr(import_module(f"uq_stochemu.{module}"), name)


def fitted_state(estimator: Any) -> Members:
    """The attributes that end in an underscore; caches start with one."""
    return {name: value for name, value in vars(estimator).items() if _FITTED_NAME.fullmatch(name)}


def options_named(*names: str) -> Declared:
    return dict.fromkeys(names, "any")
