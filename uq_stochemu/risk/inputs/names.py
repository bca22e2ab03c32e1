"""Match the names of laws to those of an emulator's inputs."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

# As in "depth [m]" or "depth (m)". Without the space, brackets belong to the name, as in "Sa(T1)".
_UNIT = re.compile(r"\s*\[([^\[\]]*)\]\s*$|\s+\(([^()]*)\)\s*$")


@lru_cache(4096)
def folded(name: str) -> str:
    """Without letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(4096)
def bare(name: str) -> str:
    """Also without a unit, and with spaces for underscores."""
    return folded(_UNIT.sub("", name).replace("_", " "))


def _unit(name: str) -> str:
    found = _UNIT.search(name)
    return (found[1] or found[2] or "").strip() if found else ""


@lru_cache(4096)
def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", folded(name)))


def match(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """For each wanted name that just one of `names` means, the position of that one.

    Exact names go first. Then letter case and spaces are ignored, and then a unit that one side lacks.
    """
    found: dict[str, int] = {}
    keys: list[Callable[[str], str]] = [str, folded, bare]
    for key in keys:
        ours: dict[str, list[str]] = defaultdict(list)
        theirs: dict[str, list[int]] = defaultdict(list)
        taken = set(found.values())
        for name in wanted:
            ours[key(name)] += [name] * (name not in found)
        for position, name in enumerate(names):
            theirs[key(name)] += [position] * (position not in taken)
        for text, alike in ours.items():
            if len(alike) == len(theirs[text]) == 1:
                units = {_unit(alike[0]), _unit(names[theirs[text][0]])} - {""}
                if key is not bare or len(units) < 2:
                    found[alike[0]] = theirs[text][0]
    return found


def resembles(name: str, other: str) -> bool:
    """Whether one name may stand for the other: it has the same words or fewer, or is spelt much alike."""
    ours, theirs = _words(bare(name)), _words(bare(other))
    if ours and theirs and (set(ours) <= set(theirs) or set(theirs) <= set(ours)):
        return True
    shorter, longer = sorted(("".join(ours), "".join(theirs)), key=len)
    return len(shorter) > 2 and (shorter in longer or SequenceMatcher(None, shorter, longer).ratio() >= 0.8)


def named_by(identifier: str, names: Sequence[str]) -> int | None:
    """The input that an argument or a formula's variable means; `sa_t1` may mean "Sa(T1)"."""
    if identifier in names:
        return names.index(identifier)
    for key in (folded, bare, _words):
        if (keys := [*map(key, names)]).count(key(identifier)) == 1:
            return keys.index(key(identifier))
    return None
