"""Getting text or cells out of whatever a user saved."""

import codecs
import io
import re
import sys
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxcens.errors import LIMITS, InputError, check_limit, unknown

# A row's number as its user sees it, and its cells.
Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_UNPACKED_PER_PACKED = 5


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


def cell_text(value: Any) -> str:
    missing = value is None or (isinstance(value, float) and value != value)
    return "" if missing else normalised(str(value)).strip()


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return content.startswith(b"PK\x03\x04")


def workbook_sheets(content: bytes, sheet: str | None) -> dict[str, Iterator[Row]]:
    """The rows of the named sheet, or of each visible one."""
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_limit("bytes in a data file", unpacked / _UNPACKED_PER_PACKED)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:
        raise InputError("This is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    pages = {
        page.title: page for page in book.worksheets if page.sheet_state == "visible" or page.title == sheet
    }
    if sheet is not None and sheet not in pages:
        raise unknown("sheet", sheet, pages)

    def rows(page: Any) -> Iterator[Row]:
        # Some programs store a wrong size for the sheet, which would cut it short in silence.
        page.reset_dimensions()
        try:
            for number, cells in enumerate(page.iter_rows(values_only=True), 1):
                yield number, [cell_text(cell) for cell in cells]
        except Exception:
            raise InputError(f"The sheet '{page.title}' is damaged. Save it again as xlsx or CSV.") from None

    return {title: rows(page) for title, page in pages.items() if sheet in (None, title)}


def frame_rows(frame: Any) -> Iterator[Row]:
    """A DataFrame, numbered from row 1 below its header."""
    check_limit("rows", len(frame))
    frame = frame.reset_index() if frame.index.name is not None and frame.index.name not in frame else frame
    yield 0, [cell_text(name) for name in frame.columns]
    for number, cells in enumerate(
        frame.astype(object).where(frame.notna(), None).itertuples(index=False), 1
    ):
        yield number, [cell_text(cell) for cell in cells]
