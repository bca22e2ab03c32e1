"""Labels in any script: drawn with an installed font that has their characters, or else one warning."""

import unicodedata
import warnings
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# Earlier versions set every script from left to right, with its letters unjoined.
_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)


class LegibleFigure(Figure):
    """Matplotlib by itself draws boxes for what its own font lacks, and warns of each character."""

    _has_warned = False

    def draw(self, renderer: Any) -> None:
        if all([_make_legible(text) for text in self.findobj(Text)]):  # noqa: C419  (every text is visited)
            super().draw(renderer)
            return
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "Some labels cannot be drawn as written. Install a font for their script, such as Noto Sans, "
                f"and delete the font list in {matplotlib.get_cachedir()}; or rename those columns."
                + " Right-to-left scripts also need Matplotlib 3.11."
                * (not _SHAPES_TEXT),
                stacklevel=2,
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            super().draw(renderer)


def _make_legible(text: Text) -> bool:
    """Add the fonts that a text needs; False if it still cannot be drawn."""
    label = text.get_text()
    if label.isascii():
        return True
    own = _characters(font_manager.findfont(text.get_fontproperties()))
    families = [_family_with(c) for c in dict.fromkeys(label) if c.isprintable() and ord(c) not in own]
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families)])))
    is_right_to_left = any(unicodedata.bidirectional(character) in ("R", "AL") for character in label)
    return all(families) and (_SHAPES_TEXT or not is_right_to_left)


@cache
def _family_with(character: str) -> str | None:
    # The "Last Resort" font has a box for every character.
    upright = {
        f.name
        for f in font_manager.fontManager.ttflist
        if f.style == "normal" and f.weight in (400, "normal") and "Last" not in f.name
    }
    for family in sorted(upright, key=lambda name: ("Sans" not in name, name)):
        if ord(character) in _characters(font_manager.findfont(font_manager.FontProperties(family=[family]))):
            return family
    return None


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())  # emoji fonts are bitmaps
