"""Text from bytes, in whichever encoding an editor or a spreadsheet saved them."""

import codecs

# The mark of little-endian UTF-32 begins with that of UTF-16, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect(raw: bytes, *, complete: bool = True) -> str:
    """The name of the codec for `raw`, which is only the start of a file unless `complete`.

    Code pages cannot be told apart, so all are taken for the Western one. They agree on ASCII, and so on
    every digit and separator.
    """
    for mark, codec in MARKS:
        if raw.startswith(mark):
            return codec
    if wide := _wide_codec(raw[:4096]):
        return wide
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw, final=complete)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(raw: bytes) -> str:
    """The text of a whole file, without its byte-order mark. Bytes that mean nothing become U+FFFD."""
    return raw.decode(detect(raw), errors="replace")


def _wide_codec(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where mostly Latin text has its zero bytes."""

    def zero(offset: int, width: int) -> bool:
        lane = head[offset::width]
        return 2 * lane.count(0) > len(lane)

    if zero(2, 4) and zero(3, 4) and not zero(0, 4):
        return "utf-32-le"
    if zero(0, 4) and zero(1, 4) and not zero(3, 4):
        return "utf-32-be"
    if zero(0, 2) != zero(1, 2):
        return "utf-16-be" if zero(0, 2) else "utf-16-le"
    return None
