"""A document as LaTeX: whole, or as tables to put in a paper. Users' text stays text."""

import re
import unicodedata
from collections.abc import Callable, Iterator

from jaxcens.digits import MISSING
from jaxcens.reports.formulas import as_unicode, spelled
from jaxcens.reports.tables import MARK, Document, Table, split_columns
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
_NUMBERS = re.compile(r"(?:inf|[-+\d.e(), ])*\d(?:inf|[-+\d.e(), ])*|-?inf")
# Characters across the text of our own page, and of a journal's at a smaller size.
_PAGE_WIDTH, _JOURNAL_WIDTH, _PADDING = 112, 80, 2
_LONGEST_SETTING = 28
# A longer table cannot float, since it needs more than a page.
_MOST_ROWS_OF_A_FLOAT = 44
_PREAMBLE = (
    r"\documentclass{article}",
    r"\usepackage[T1]{fontenc}",
    r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
    r"\usepackage[margin=2cm]{geometry}",
    r"\usepackage{amsmath,amssymb,booktabs,longtable}",
    r"\setlength{\LTcapwidth}{\linewidth}",
    r"\begin{document}",
)
Spell = Callable[[str], str]


def _escaped(text: str) -> str:
    def spell(character: str) -> str:
        # pdfLaTeX stops at a character that it has no font for, so any other is shown by its code.
        latin = character.isascii() or (0xC0 <= ord(character) <= 0xFF) or character in "°µ§±"
        return _LATEX.get(character, character if latin else f"{{[}}U+{ord(character):04X}{{]}}")

    # Two hyphens would be set as a dash.
    parts = unicodedata.normalize("NFC", printable(text)).split("--")
    return "-{}-".join("".join(map(spell, part)) for part in parts)


def _cell(text: str, is_best: bool) -> str:
    bare = text.removesuffix(MARK)
    if bare != MISSING and not _NUMBERS.fullmatch(bare):
        return _escaped(text)
    number = (
        re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", bare)
        .replace("inf", r"\infty")
        .replace(" (", r"\ (")
    )
    shown = "--" if bare == MISSING else rf"$\mathbf{{{number}}}$" if is_best else f"${number}$"
    return shown + (r"\rlap{$^*$}" if text.endswith(MARK) else "")


def _head(table: Table, spell: Spell) -> Iterator[str]:
    yield r"\toprule"
    if table.over:
        cells, rules, first = [], [], 1
        for heading, count in table.spans:
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{spell(heading)}}}")
            if heading:
                rules.append(rf"\cmidrule(lr){{{first}-{first + count - 1}}}")
            first += count
        yield from [" & ".join(cells) + r" \\", " ".join(rules)]
    yield from [" & ".join(map(spell, table.header)) + r" \\", r"\midrule"]


def _body(table: Table, spell: Spell) -> Iterator[str]:
    for i, row in enumerate(table.rows):
        if i in table.groups:
            yield r"\addlinespace"
        cells = (spell(x) if j < table.stub else _cell(x, (i, j) in table.best) for j, x in enumerate(row))
        yield " & ".join(cells) + r" \\"


def _lines(table: Table, spell: Spell, length: Callable[[str], int], floats: bool) -> list[str]:
    widths = [max(length(row[i]) for row in table.rows) for i in range(table.stub)]
    stub = "".join("l" if width <= _LONGEST_SETTING else r"p{4cm}" for width in widths)
    columns, head = stub + "r" * (len(table.header) - table.stub), list(_head(table, spell))
    caption = rf"\caption{{{spell(table.title)}}}"
    footnote = (
        [rf"{{\noindent\footnotesize\raggedright {spell(table.footnote)}\par}}"] if table.footnote else []
    )
    if floats:
        tabular = [
            rf"\begin{{tabular}}{{{columns}}}",
            *head,
            *_body(table, spell),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        opening = [
            r"\begin{table}[htbp]",
            caption,
            r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        ]
        return [*opening, *tabular, r"\par\smallskip", *footnote, r"\end{table}", ""]
    return [
        r"{\setlength{\tabcolsep}{4.5pt}" + rf"\begin{{longtable}}{{{columns}}}",
        rf"{caption} \\",
        *(*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"),
        *_body(table, spell),
        r"\end{longtable}}",
        *([r"\nopagebreak\vspace{-\medskipamount}", *footnote] if footnote else []),
        "",
    ]


def latex(document: Document) -> bytes:
    def spell(text: str) -> str:
        return spelled(text, document.formulas, _escaped, printable)

    def length(text: str) -> int:
        return len(spelled(text, document.formulas, str, as_unicode))

    width = _JOURNAL_WIDTH if document.fragment else _PAGE_WIDTH
    parts = [part for table in document.tables for part in split_columns(table, width, _PADDING, length)]
    if document.fragment:
        floats = [len(part.rows) + len(part.groups) / 2 <= _MOST_ROWS_OF_A_FLOAT for part in parts]
        lines = [
            rf"% The preamble needs \usepackage{{{'booktabs' if all(floats) else 'booktabs,longtable'}}}."
        ]
        for part, is_a_float in zip(parts, floats, strict=True):
            own = _lines(part, spell, length, is_a_float)
            lines += own if is_a_float else [r"{\footnotesize", *own, "}"]
        return "\n".join([*lines, ""]).encode()
    lines = [
        *_PREAMBLE,
        rf"\section*{{{spell(document.title)}}}",
        *map(spell, document.opening),
        "",
        r"\small",
        *(line for part in parts for line in _lines(part, spell, length, False)),
        *([r"\subsection*{Notes}"] if document.notes else []),
        *(rf"\noindent {spell(note)}\par" for note in document.notes),
        *([r"\subsection*{Methods}", spell(document.methods)] if document.methods else []),
        r"\end{document}",
    ]
    return "\n".join([*lines, ""]).encode()
