"""Unicode is read as it is, a code page is guessed aloud, and `encoding` overrules the guess."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_stochemu.io.text import decode

BODY = "\n1.5,20.25\n2.5,30.75\n"


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), max_size=6),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_unicode_is_never_misread(name, encoding):
    assert decode(f"a,{name}{BODY}".encode(encoding), "runs.csv") == f"a,{name}{BODY}"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Dämpfung µ", "cp1252"),
        ("T (°C)", "cp1252"),
        ("m²", "cp1252"),
        ("coût €", "cp1252"),
        ("zatížení v čase", "cp1250"),
        ("перемещение", "cp1251"),
        ("Сила", "cp1251"),
        ("μετατόπιση", "cp1253"),
        ("ケースの番号", "cp932"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(name, encoding):
    with pytest.warns(UserWarning, match=encoding):
        assert decode(f"a,{name}\n1,2\n".encode(encoding), "runs.csv") == f"a,{name}\n1,2\n"


@pytest.mark.parametrize(
    "content", [f"a,層間変形角の最大値{BODY}".encode("cp932"), "a,Dämpfung\n1,2\n".encode() + b"3,\xe94\n"]
)
def test_a_guess_that_may_be_wrong_shows_its_result_and_the_remedy(content):
    with pytest.warns(UserWarning, match="not UTF-8.*which gives.*--encoding"):
        assert decode(content, "runs.csv").startswith("a,")


@pytest.mark.filterwarnings("error")
def test_the_encoding_that_is_named_overrules_all_but_a_mark():
    for encoding in ("cp932", "utf-8-sig", "utf-16"):
        assert decode(f"a,変位{BODY}".encode(encoding), "runs.csv", "cp932") == f"a,変位{BODY}"
    with pytest.raises(ValueError, match="not valid utf-8"):
        decode(b"a,\xb5m", "runs.csv", "utf-8")
    with pytest.raises(ValueError, match="Unknown encoding"):
        decode(b"a,b", "runs.csv", "ansi-ish")


def test_a_lone_accent_at_the_end_of_a_long_file():
    text = "a,b" + BODY * 50_000 + "3.5,café\n"
    assert decode(text.encode(), "runs.csv") == text
    with pytest.warns(UserWarning, match="'café'"):
        assert decode(text.encode("cp1252"), "runs.csv") == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32"])
def test_padding_is_dropped(encoding):
    text = "a,é" + 3 * BODY
    assert decode((text + "\x1a").encode(encoding) + bytes(512), "runs.csv") == text
