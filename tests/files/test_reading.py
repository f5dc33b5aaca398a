import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jaxcens as jc
from jaxcens import errors
from tests.files.samples import read_life_test, workbook

CLEAN = "time,status\n1.5,1\n20.25,0\n1300,1\n"
WANTED = [[1.5, 20.25, 1300], [1, 0, 1], [0, 1, 0]]


def columns(test):
    return [column.tolist() for column in test.sample[:3]]


ROWS = [
    ["Bearing test"],
    [],
    [None, "Hours", "Failed"],
    [None, 1.5, True],
    [None, 20.25, False],
    [None, 1300, True],
]
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": "Prüfung\ntime (µs),status\n1.5,1\n20.25,0\n1300,1\n".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "Time (h) Status\n 1.5 1\n20.25   0\n1300 1\n",
    "decimal commas": "sep=;\nTIME;Event\n1,5;1\n20,25;0\n1.300,0;1\n",
    "title and extras": "Time to failure, 2020\n\nid, Time [h] ,note,Status,\n"
    'A, 1300,,1,\n,,,,\nB,1.5,"a, b",1,\nC,20.25,,0,\n',
    "markdown": "| time | status |\n|--|--|\n| 1.5 | F |\n| 20.25 | S |\n| 1300 | F |\n",
    "words": "life,state\n1.5,Failed\n20.25,censored\n1300,failed\n",
    "booleans": "time,event\n1.5,T\n20.25,F\n1300,T\n",
    "R": '"","time","status"\n"1",1.5,2\n"2",20.25,1\n"3",1300,2\n',
    "reversed": "time,censored\n1.5,0\n20.25,1\n1300,0\n",
    "two counts": "time,failed,censored\n1.5,1,0\n20.25,0,1\n1300,1,0\n",
    "censored at zero": CLEAN + "0,0\n",
    "pasted": "Times to failure\n(1.5, 20.25+,\n1300).\n",
    "one header of several words": "Time to failure\n1.5 20.25+ 1300\n",
    "pasted with decimal commas": "1,5; 20,25+; 1300",
    "xlsx": workbook(notes=[["about"]], data=ROWS),
}


@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(read, name):
    assert columns(read(SAME[name])) == WANTED


def test_a_data_frame_and_a_note_for_rs_coding(read):
    assert columns(read_life_test(pd.read_csv(io.StringIO(CLEAN)), None, None)) == WANTED
    assert "1 censored, 2 failed" in read(SAME["R"]).notes[0]


@pytest.mark.parametrize(
    ("content", "message", "settling"),
    [
        ("time,cens\n1.5,1\n20.25,0\n1300,1\n", "Row 2.*--status-column", {"status_column": "cens"}),
        ("time,kaputt\n1.5,1\n20.25,0\n1300,1\n", "Row 1.*--status-column", {"status_column": "KAPUTT"}),
        ("Zeit;status\n1,5;1\n20,25;0\n1300;1\n", "Row 1.*--time-column", {"time_column": "zeit"}),
        ("1.5,1\n20.25,0\n1300,1\n", "Row 1.*--time-column 1", {"time_column": "1", "status_column": "2"}),
        (
            "life,hours,status\n7,1.5,1\n18,20.25,0\n9,1300,1\n",
            "both 'life'.*--time-column",
            {"time_column": "hours"},
        ),
        ("time,status (1=censored)\n1.5,0\n20.25,1\n1300,0\n", "--censored-column", {"censored_column": "2"}),
        (workbook(a=ROWS, b=ROWS), "--sheet", {"sheet": "b"}),
    ],
    ids=range(7),
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, message, settling):
    with pytest.raises(jc.InputError, match=message):
        read(content)
    assert columns(read(content, **settling)) == WANTED


def test_a_thousands_separator_is_never_guessed(read):
    content = 'time,status\n"1,250",1\n900,1\n'
    with pytest.raises(jc.InputError, match=r"Row 2.*--decimal"):
        read(content)
    assert [read(content, decimal=mark).sample.time.tolist() for mark in ".,"] == [[900, 1250], [1.25, 900]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,status\n1,1\nabc,1\n", "Row 3.*'abc' is not a number"),
        ("time\nn/a\n2\n", "Row 2.*not a number"),
        ("time\n#DIV/0!\n2\n", "Row 2.*not a number"),
        ("time,status\n-1,1\n", "Row 2.*negative"),
        ("time,status\n1,1\n2,0\n3,2\n", "Row 4.*not a status"),
        ("time,status\n1,5,1\n", "Row 2 has more cells"),
        ("time,removed\n1,0.5\n", "Row 2.*not a count"),
        ("id,time\nA,1\nB,2\nTotal,3\n", "Row 4 looks like a total"),
        ("start,time,status\n0.5,1,1\n", "late entry"),
        ('time,status,note\n1,1,"a\n2,1,\n3,0,\n', "quotation"),
        ("time,status,count\n1,1,1e15\n", "past the limit"),
        ("", "No times"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
    ],
)
def test_a_bad_row_is_named(read, content, message):
    with pytest.raises(jc.InputError, match=message):
        read(content)


@pytest.mark.parametrize("limit", ["rows", "bytes in a data file"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setitem(errors.LIMITS, limit, 2)
    with pytest.raises(jc.InputError, match="past the limit of 2"):
        read(CLEAN)


@given(
    rows=st.lists(
        st.tuples(st.floats(1e-12, 1e12), st.integers(0, 9)), min_size=2, max_size=9, unique_by=lambda r: r[0]
    ),
    gap=st.sampled_from(",;\t "),
)
def test_numbers_survive_any_delimiter(read, rows, gap):
    sample = read(f"time{gap}removed\n" + "".join(f"{t:.17e}{gap}{r}\n" for t, r in rows)).sample
    assert list(zip(sample.time, sample.censored, strict=True)) == sorted(rows)


@given(
    pieces=st.lists(
        st.sampled_from(
            [
                "time",
                "status",
                "count",
                "1",
                "0",
                "2.5",
                ",",
                ";",
                "\n",
                "\n",
                " ",
                "\t",
                '"',
                "#",
                "F",
                "(",
                "+",
            ]
        ),
        max_size=16,
    )
)
def test_no_text_crashes_the_reader(read, pieces):
    for header in ("", "time,status\n"):
        with contextlib.suppress(jc.InputError):
            assert np.isfinite(read(header + "".join(pieces)).sample.time).all()
