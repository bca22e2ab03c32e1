import warnings

import numpy as np
import pytest

from uq_stochemu.plots.common import new_figure, plain, save_figure


def drawn(label, path):
    figure, ((ax,),) = new_figure(size=(2, 1))
    ax.set_xlabel(plain(label))
    ax.set_yticks([0], [plain(label)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            save_figure(figure, path)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_a_character_of_another_installed_font_is_drawn(tmp_path, suffix):
    """Matplotlib's own STIX font has this one, and its default font has not."""
    assert drawn("Прогиб \N{SCRIPT SMALL G}", tmp_path / f"a{suffix}") == []


def test_characters_of_no_font_get_one_warning(tmp_path):
    (message,) = drawn("".join(map(chr, 0x187F0 + np.arange(3))), tmp_path / "a.png")  # Tangut
    assert "Install a font" in message
