"""What input laws ask of an emulator: the names and categories of its inputs."""

from types import SimpleNamespace

from uq_stochemu.emulators.tables.categories import Category


def taking(*names, **levels):
    categories = tuple(Category.of(name, names.index(name), each) for name, each in levels.items())
    named = {} if names[0] == "x0" else {"feature_names_in_": names}
    options = SimpleNamespace(categories=categories)
    return SimpleNamespace(input_names_=list(names), options_=options, predict_distribution=None, **named)
