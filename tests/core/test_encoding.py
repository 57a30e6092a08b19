import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluctop.core.encoding import decode, detect

TEXT = "length_scale: 0.35  # µm, café – 20 °C\r\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("codec", ["utf-8", "cp1252", *WIDE])
def test_text_without_a_mark(codec):
    assert decode(TEXT.encode(codec)) == TEXT


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")), st.sampled_from(["utf-8", *WIDE]))
def test_any_text_with_a_mark(text, codec):
    assert decode(("\ufeff" + text).encode(codec)) == text


def test_a_character_cut_in_two_is_utf8_only_in_the_start_of_a_file():
    cut = "x [µ".encode()[:-1]
    assert detect(cut, complete=False) == "utf-8"
    assert detect(cut) == "cp1252"


@pytest.mark.parametrize(
    ("raw", "text"), [(b"", ""), (b"a", "a"), (b"a\x81", "a\ufffd"), (b"\xff\xfea\x00b", "a\ufffd")]
)
def test_short_and_damaged_input_still_decodes(raw, text):
    assert decode(raw) == text
