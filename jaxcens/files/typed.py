"""Cells that come with a type: from a workbook, a DataFrame or an array."""

import datetime as dt
import io
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcens.errors import LIMITS, InputError, check_limit, unknown
from jaxcens.files.cells import Numeric, Row, Uncalculated
from jaxcens.files.sources import ROWS_BESIDE_THE_DATA, normalised

_UNPACKED_PER_PACKED = 5
_CHUNK = 2**24
_ROW_WITH_CELLS = re.compile(rb"</(?:\w+:)?row>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def _clock(duration: dt.timedelta) -> str:
    # A pandas Timedelta has nanoseconds as well.
    nanoseconds = 1000 * (abs(duration) // dt.timedelta(microseconds=1)) + getattr(
        abs(duration), "nanoseconds", 0
    )
    seconds, fraction = divmod(nanoseconds, 10**9)
    sign = "-" if duration < dt.timedelta() else ""
    return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}" + (
        f".{fraction:09}" if fraction else ""
    )


def cell_of(value: Any) -> str:
    """A number stays typed. A duration or a date is written in the one form that has one reading."""
    if isinstance(value, str):
        return normalised(value).strip()
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Numeric(int(value) if isinstance(value, numbers.Integral) else float(value))
    if isinstance(value, dt.timedelta):
        return _clock(value)
    return normalised(str(value)).strip()


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return content.startswith(b"PK\x03\x04")


class Workbook:
    """The visible sheets of an xlsx file, and the one that is named even if it is hidden."""

    def __init__(self, content: bytes, sheet: str | None) -> None:
        self._content = content
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            unpacked = sum(item.file_size for item in self._archive.infolist())
            check_limit("bytes in a data file", unpacked / _UNPACKED_PER_PACKED)
            self._values = self._open(values=True)
            # Programs that cannot calculate store 0 for each formula, and ask the next one to do it.
            self._stale = bool(
                re.search(rb'fullCalcOnLoad="(1|true)"', self._archive.read("xl/workbook.xml"))
            )
        except InputError:
            raise
        except Exception:
            raise InputError("This is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
        pages = [
            page for page in self._values.worksheets if page.sheet_state == "visible" or page.title == sheet
        ]
        self.titles = [page.title for page in pages if sheet in (None, page.title)]
        if sheet is not None and not self.titles:
            raise unknown("sheet", sheet, [page.title for page in pages])

    def _open(self, values: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=values)

    def _has_formulas(self, title: str) -> bool:
        """This pass also counts the rows, which is far quicker than parsing them."""
        rows, formulas = 0, False
        with self._values[title]._get_source() as source:
            while chunk := source.read(_CHUNK):
                chunk += source.readline(1024)
                rows, formulas = (
                    rows + len(_ROW_WITH_CELLS.findall(chunk)),
                    formulas or bool(_FORMULA.search(chunk)),
                )
        if rows > LIMITS["rows"] + ROWS_BESIDE_THE_DATA:
            check_limit("rows", rows)
        return formulas

    def _cell(self, stored: Any, written: Any) -> str:
        # A formula whose result is empty text has no value either, but keeps the type "str".
        lacks_value = (stored.value is None and stored.data_type != "str") or (
            self._stale and stored.value == 0
        )
        if written.data_type == "f" and lacks_value:
            return Uncalculated(getattr(written.value, "text", written.value))
        return cell_of(stored.value)

    def rows(self, title: str) -> Iterator[Row]:
        def lines(book: Any, **options: bool) -> Any:
            # Some programs store a wrong size for the sheet, which would cut it short in silence.
            book[title].reset_dimensions()
            return book[title].iter_rows(**options)

        try:
            if self._has_formulas(title):
                pairs = zip(lines(self._values), lines(self._open(values=False)), strict=True)
                cells = (list(map(self._cell, *pair)) for pair in pairs)
            else:
                cells = (list(map(cell_of, line)) for line in lines(self._values, values_only=True))
            yield from enumerate(cells, 1)
        except InputError:
            raise
        except Exception:
            raise InputError(f"The sheet '{title}' is damaged. Save it again as xlsx or CSV.") from None


def series_cells(series: Any) -> list[str]:
    return list(map(cell_of, series.astype(object).where(series.notna(), None)))


def frame_columns(frame: Any) -> list[tuple[str, list[str]]]:
    """Each header with its cells. An index that has a name is a column too."""
    check_limit("rows", len(frame))
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    return [(str(cell_of(name)), series_cells(series)) for name, series in frame.items()]


def sequence_cells(times: Any) -> list[str]:
    if np.ndim(times) != 1:
        raise InputError("The data must be a file's path, a DataFrame, a Sample or a list of times.")
    check_limit("rows", len(times))
    if hasattr(times, "notna") or np.asarray(times).dtype.kind in "mMO":
        import pandas as pd

        return series_cells(pd.Series(times))
    # A masked array gives None for what is masked.
    return list(map(cell_of, times.tolist() if hasattr(times, "tolist") else times))
