import collections
import io

import openpyxl


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def units(test):
    """How many units have each (time, failed)."""
    counts = collections.Counter()
    for time, failed, censored in zip(*test.sample[:3], strict=True):
        counts[round(time, 9), True] += failed
        counts[round(time, 9), False] += censored
    return +counts
