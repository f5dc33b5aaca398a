"""Getting the bytes and the text of whatever a user saved."""

import codecs
import re
import sys
import unicodedata
from pathlib import Path

import numpy as np

from jaxcens.errors import LIMITS, InputError, check_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
# Room for a header, titles and comments, in a count that is made before they can be told from data.
ROWS_BESIDE_THE_DATA = 1000


def read_bytes(path: str | Path, limit: str) -> bytes:
    """The file, or standard input for "-". Nothing past the limit is read."""
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(LIMITS[limit] + 1)
        else:
            check_limit(limit, Path(path).stat().st_size)
            with Path(path).open("rb") as file:
                content = file.read(LIMITS[limit] + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_limit(limit, len(content))
    return content


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. Digits read alike in the legacy code pages, so one stands for them all."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"Unknown encoding '{encoding}'. Name one such as utf-8, cp1252 or shift-jis."
        ) from None
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"Byte {error.start} is not valid {encoding}. Save the file as UTF-8 text."
            ) from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("This is not a text file. Save it as CSV or xlsx.")
    return re.sub("\r+\n|\r", "\n", text.translate(_INVISIBLE))


def normalised(text: str) -> str:
    """Full-width digits, fixed-width spaces and typographic minus signs as their plain forms."""
    if text.isascii():
        return text
    # Left to NFKC, 10³ would become 103.
    return unicodedata.normalize("NFKC", re.sub("([²³¹⁰-⁹]+)", r"^\1", text)).replace("−", "-")


def check_row_count(content: bytes) -> None:
    """Refuse a text past the limit on rows, before any of it is decoded. Empty lines do not count."""
    if max(content.count(b"\n"), content.count(b"\r")) > LIMITS["rows"]:
        codes = np.frombuffer(content.replace(b"\0", b""), np.uint8)
        is_break = (codes == ord("\n")) | (codes == ord("\r"))
        rows = int(np.count_nonzero(is_break[1:] & ~is_break[:-1]))
        if rows > LIMITS["rows"] + ROWS_BESIDE_THE_DATA:
            check_limit("rows", rows)
