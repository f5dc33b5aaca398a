"""A study's tables as Markdown, CSV, LaTeX and xlsx. Users' text stays text in each."""

import io
import math
import re
import unicodedata
from collections.abc import Sequence

from jaxcens.files.writing import csv_text
from jaxcens.reports.tables import (
    LEGEND,
    MARK,
    Results,
    Table,
    checked_measures,
    preamble,
    split_columns,
    statistics_in,
    study_tables,
    title_of,
)
from jaxcens.words import printable

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "…": r"\ldots{}",
    "’": "'",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_LATEX |= {chr(0x3B1 + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())}
_LATEX_COLUMNS = 118
_LONGEST_SETTING = 28


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&~$!])", r"\\\1", printable(text))


def markdown(results: Results, measures: Sequence[str]) -> bytes:
    lines = [f"# {_markdown_text(title_of(results))}", "", *map(_markdown_text, [*preamble(results), LEGEND])]
    for table in study_tables(results, measures):
        rule = ["---"] * table.stub + ["--:"] * (len(table.header) - table.stub)
        header, *body = (list(map(_markdown_text, row)) for row in [table.header, *table.rows])
        lines += [
            "",
            f"## {_markdown_text(table.title)}",
            "",
            *(f"| {' | '.join(row)} |" for row in [header, rule, *body]),
        ]
        if table.footnote:
            lines += ["", _markdown_text(table.footnote)]
    if results.notes:
        lines += ["", "## Notes", "", *(f"- {_markdown_text(note)}" for note in results.notes)]
    return "\n".join([*lines, ""]).encode()


def csv(results: Results, measures: Sequence[str]) -> bytes:
    """A row for each number of these measures. Those of the test itself are among the means."""
    summary = results.summary
    rows = summary[
        summary.measure.isin(checked_measures(measures)) | summary.index.isin(statistics_in(summary).index)
    ]
    return csv_text(list(rows), rows.itertuples(index=False)).encode()


def _latex_text(text: str) -> str:
    def spell(character: str) -> str:
        # pdfLaTeX stops at a character that it has no font for, so any other is shown by its code.
        latin = character.isascii() or (0xC0 <= ord(character) <= 0xFF) or character in "°µ§±"
        return _LATEX.get(character, character if latin else f"{{[}}U+{ord(character):04X}{{]}}")

    return "".join(map(spell, unicodedata.normalize("NFC", printable(text))))


def _latex_number(text: str) -> str:
    number = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text.removesuffix(MARK)).replace(
        "inf", r"\infty"
    )
    return ("--" if number == "–" else f"${number}$") + (r"\rlap{$^*$}" if text.endswith(MARK) else "")


def _latex_table(table: Table) -> list[str]:
    head = r"\toprule", " & ".join(map(_latex_text, table.header)) + r" \\", r"\midrule"
    widths = [max(len(row[i]) for row in table.rows) for i in range(table.stub)]
    stub = "".join("l" if width <= _LONGEST_SETTING else r"p{4cm}" for width in widths)
    body = [
        " & ".join([*map(_latex_text, row[: table.stub]), *map(_latex_number, row[table.stub :])]) + r" \\"
        for row in table.rows
    ]
    return [
        rf"\begin{{longtable}}{{{stub}{'r' * (len(table.header) - table.stub)}}}",
        rf"\caption{{{_latex_text(table.title)}}} \\",
        *(*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"),
        *body,
        r"\end{longtable}",
        *([rf"\noindent{{\footnotesize {_latex_text(table.footnote)}\par}}"] if table.footnote else []),
        "",
    ]


def latex(results: Results, measures: Sequence[str]) -> bytes:
    parts = [
        part for table in study_tables(results, measures) for part in split_columns(table, _LATEX_COLUMNS, 3)
    ]
    lines = [
        r"\documentclass{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,longtable}",
        r"\begin{document}",
        rf"\section*{{{_latex_text(title_of(results))}}}",
        *map(_latex_text, [*preamble(results), LEGEND]),
        "",
        r"\small",
        *(line for part in parts for line in _latex_table(part)),
        *(rf"\noindent {_latex_text(note)}\par" for note in results.notes),
        r"\end{document}",
    ]
    return "\n".join([*lines, ""]).encode()


def _cell_value(value: str | float) -> str | float | None:
    if isinstance(value, str):
        return printable(value)
    return value if math.isfinite(value) else None if math.isnan(value) else str(value)


def xlsx(results: Results, measures: Sequence[str]) -> bytes:
    import openpyxl
    from openpyxl.styles import Font

    book = openpyxl.Workbook()

    def add_sheet(name: str, rows: list[list], bold: int) -> "openpyxl.worksheet.worksheet.Worksheet":
        sheet = book.create_sheet(re.sub(r"[^\w ().-]", "", name)[:31].strip())
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = sheet.cell(number, column, _cell_value(value))
                if isinstance(cell.value, str):
                    cell.data_type = "s"
                if number == bold:
                    cell.font = Font(bold=True)
                    sheet.column_dimensions[cell.column_letter].width = max(len(str(value)) + 2, 11)
        sheet.freeze_panes = f"A{bold + 1}"
        return sheet

    book.remove(book.active)
    add_sheet("About", [[line] for line in [title_of(results), *preamble(results), *results.notes]], 1)
    for number, table in enumerate(study_tables(results, measures), 1):
        figures = (text for name in table.header[table.stub :] for text in (name, "mcse"))
        header = [*table.header[: table.stub], *figures]
        stubs = [
            [float(text) if re.fullmatch(r"-?[\d.]+", text) else text for text in row[: table.stub]]
            for row in table.rows
        ]
        body = [stub + numbers for stub, numbers in zip(stubs, table.numbers, strict=True)]
        sheet = add_sheet(f"{number} {table.title}", [[table.title], header, *body, [table.footnote]], 2)
        for cells, texts in zip(sheet.iter_rows(3, 2 + len(body), table.stub + 1), table.rows, strict=True):
            for index, cell in enumerate(cells):
                shown = texts[table.stub + index // 2]
                decimals = len(re.sub(r"^[^.]*\.?|\D.*", "", shown))
                cell.number_format = ("0." + "0" * decimals).rstrip(".") + ("E+00" if "e" in shown else "")
    add_sheet("summary", [list(results.summary), *map(list, results.summary.itertuples(index=False))], 1)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
