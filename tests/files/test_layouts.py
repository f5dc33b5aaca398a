"""One sample as other programs write it, and tables that must not be read without a word."""

import datetime as dt
import zipfile
from collections import Counter
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests.files.samples import units, workbook

TIMES, FAILED = [12, 30, 45, 45, 70, 96], [1, 0, 1, 1, 1, 0]
WANTED = Counter(zip(TIMES, map(bool, FAILED), strict=True))
FRAME = pd.DataFrame({"time": TIMES, "status": FAILED})
START = dt.datetime(2024, 1, 20)
ENDS = [START + dt.timedelta(days=days) for days in TIMES]
WORDS = ["Failed" if failed else "Censored" for failed in FAILED]


def table(header, *columns, gap=","):
    rows = [gap.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def beside(header, values):
    return table(f"time,status,{header}", TIMES, FAILED, values)


EVENTS = pd.DataFrame(
    {
        "removed": [0, 1, 1, 2, 1, 1],
        "observed": [0, 1, 0, 2, 1, 0],
        "censored": [0, 0, 1, 0, 0, 1],
        "entrance": [6, 0, 0, 0, 0, 0],
        "at_risk": [6, 6, 5, 4, 2, 1],
    },
    index=pd.Index([0.0, 12, 30, 45, 70, 96], name="event_at"),
)
READ = {
    "a status word is no header": (table("kilocycles,event", TIMES, WORDS), {}),
    "no header": (table("", TIMES, WORDS), {"time_column": "1", "status_column": "2"}),
    "status by its words": (table("time,Zustand", TIMES, WORDS), {}),
    "a preamble with numbers": ("Units,6\nOven,85\n" + table("part,time,state", "ABCDEF", TIMES, WORDS), {}),
    "age alone": (table("id,age,status", range(6), TIMES, FAILED), {}),
    "covariates": (
        table(
            "id,time,status,age,sex,stage",
            range(6),
            TIMES,
            FAILED,
            [61, 9, 40, 33, 58, 70],
            "121122",
            "134221",
        ),
        {},
    ),
    "a body's weight": (beside("weight", [61.5, 70, 82.1, 55, 90, 66]), {}),
    "a failure mode": (beside("mode", ["seal", "", "seal", "shaft", "seal", ""]), {}),
    "the time in another unit": (beside("days", [t / 24 for t in TIMES]), {"time_column": "time"}),
    "entry at zero": (beside("start", [0] * 6), {}),
    "side by side": ("Failure times,Suspension times\n12,30\n45,96\n45,\n70,\n", {}),
    "reliability's FR": (workbook(a=[["failures", "right censored"], [12, 30], [45, 96], [45], [70]]), {}),
    "reliability's FNRN": (
        "failures,number of failures,right censored,number of right censored\n12,1,30,1\n45,2,96,1\n70,1,,\n",
        {},
    ),
    "reliability's XCN": (
        "event time,censoring code,number of events\n12,F,1\n30,C,1\n45,F,2\n70,F,1\n96,C,1\n",
        {},
    ),
    "reliability's groups": ("category,time,quantity\nF,12,1\nC,30,1\nF,45,2\nF,70,1\nC,96,1\n", {}),
    "Weibull++": (
        "Number in State,State F or S,State End Time (hr),Subset ID\n"
        "1,F,12,\n1,S,30,\n2,F,45,\n1,F,70,\n1,S,96,\n",
        {},
    ),
    "R's Surv": ("> Surv(time, status)\n[1] 12  30+ 45  45 \n[5] 70  96+\n", {}),
    "R's Surv in knitr": ("## [1] 12  30+ 45  45  70  96+\n", {}),
    "R's frame": (table("  time status", [3, 8, 9, 14, 15, 20], TIMES, FAILED, gap="   "), {}),
    "a tibble": (
        table("# A tibble: 6 × 2\n   time status\n  <dbl>  <dbl>", range(1, 7), TIMES, FAILED, gap="    "),
        {},
    ),
    "write.table": (table('"time" "status"', [f'"{i}"' for i in range(1, 7)], TIMES, FAILED, gap=" "), {}),
    "write.table with commas": (table('"time","status"', [f'"{i}"' for i in range(1, 7)], TIMES, FAILED), {}),
    "R's tidy survfit": (
        "time,n.risk,n.event,n.censor\n12,6,1,0\n30,5,0,1\n45,4,2,0\n70,2,1,0\n96,1,0,1\n",
        {},
    ),
    "pandas, printed": (f"{FRAME}\n\n[6 rows x 2 columns]\n", {}),
    "pandas, saved": (FRAME.to_csv(), {}),
    "NumPy's savetxt": (table("# time status", TIMES, FAILED, gap=" "), {}),
    "savetxt's exponents": (table("# time status", TIMES, [f"{f:.18e}" for f in FAILED], gap=" "), {}),
    "a year as a header": (beside("2020", [5.5, 1.5, 7.2, 3.1, 0.4, 8.8]), {}),
    "T and E": (table("T,E", TIMES, FAILED), {}),
    "an event table": (EVENTS, {}),
    "an event table, saved": (EVENTS.to_csv(), {}),
    "an event table, printed": (str(EVENTS), {}),
    "clock times": (
        table("time,status", [f"{t // 60}:{t % 60:02}:00" for t in TIMES], FAILED),
        {"unit": "minutes"},
    ),
    "h:mm": (
        table("time (h:mm),status", [f"{t // 60}:{t % 60:02}" for t in TIMES], FAILED),
        {"unit": "Minute"},
    ),
    "timedeltas": (FRAME.assign(time=pd.to_timedelta(TIMES, "h")), {"unit": "hours"}),
    "timedeltas, saved": (
        FRAME.assign(time=pd.to_timedelta(TIMES, "h")).to_csv(index=False),
        {"unit": "hours"},
    ),
    "durations in a workbook": (
        workbook(
            a=[["time", "status"], *([dt.timedelta(hours=t), f] for t, f in zip(TIMES, FAILED, strict=True))]
        ),
        {"unit": "hours"},
    ),
    "typed dates": (
        pd.DataFrame({"removed on": ENDS, "installed": START, "failed": FAILED}),
        {"unit": "days"},
    ),
    "dates, day first": (
        table("in,out,failed", ["20/01/2024"] * 6, [f"{end:%d/%m/%Y}" for end in ENDS], FAILED),
        {"unit": "days"},
    ),
    "several codes": (table("time,status", TIMES, "123112"), {"failed_value": [1, 3]}),
    "modes as codes": (
        table("time,mode", TIMES, ["seal", "none", "shaft", "seal", "seal", "none"]),
        {"failed_value": ["seal", "Shaft"]},
    ),
    "some rows": (beside("lot", "AABABA") + "5,1,C\n", {"where": {"lot": ["a", "B"]}}),
    "some rows by number": (beside("volts", [20.0] * 6) + "5,1,30\n", {"where": "volts=20"}),
    "a column set aside": (beside("entry", [0, 5, 9, 20, 31, 50]), {"ignore": "entry"}),
}


@pytest.mark.parametrize("name", READ)
def test_it_reads(read, name):
    content, layout = READ[name]
    assert units(read(content, **layout)) == WANTED


REFUSED = {
    "age beside an unknown time": (
        table("age,stime,status", [61, 9, 40, 33, 58, 70], TIMES, FAILED),
        "'age', 'stime'",
    ),
    "an identifier and a gap": ("specimen,kcycles\n1,12\n2,30\n3,45\n4,\n", "Row 5"),
    "the same, in unknown words": ("Probe Wert\n1 12\n2 30\n3 45\n4\n", "--time-column"),
    "a whole body's weight": (beside("weight", [61, 70, 82, 55, 90, 66]), "--count-column"),
    "an unknown count": (beside("Anzahl", [2, 1, 5, 1, 3, 9]), "'Anzahl'.*--count-column"),
    "unknown removals": (
        table("time,entnommen", TIMES, [12, 0, 0, 3, 0, 15]),
        "'entnommen'.*--removed-column",
    ),
    "suspensions among modes": (table("time,mode", TIMES, ["seal", "none"] * 3), "'mode'.*--status-column"),
    "a foreign status": (table("time,Zustand", TIMES, ["defekt", "heil"] * 3), "'Zustand'"),
    "a remark": (table("time,notes", TIMES, ["", "did not fail", "", "", "", ""]), "'notes'"),
    "a second status": (beside("was_censored", "000100"), "'was_censored'"),
    "an interval with one time": (
        table("time,event", TIMES, ["Failed", "Interval"] * 3),
        "Row 3.*lower and upper",
    ),
    "those who left the study": (table("time,status", TIMES, ["dead", "left", "alive"] * 2), "--right-value"),
    "entry by name": (beside("ageentry", [0, 0, 1, 2, 3, 4]), "'ageentry'.*late entry"),
    "entry by its values": (beside("Eintritt", [8, 25, 41, 39, 66, 90]), "'Eintritt'.*late entry"),
    "an interval's end": (beside("bis", [20, "", 50, 60, 80, ""]), "'bis'.*interval"),
    "truncation": (beside("truntime", [100] * 6), "'truntime'.*truncation"),
    "a second time": (beside("lifetime", [50, 2, 61, 18, 99, 40]), "'lifetime'.*--time-column"),
    "unknown suspensions": ("time,Abbruch\n12,30\n45,96\n45,\n70,\n", "'Abbruch'"),
    "a risk table": ("time,n.risk,n.event\n12,6,1\n45,4,2\n70,2,1\n", "'n.risk'"),
    "late entry in an event table": (EVENTS.assign(entrance=[5, 1, 0, 0, 0, 0]), "'entrance'"),
    "counts or R's codes": ("time,failures\n12,1\n45,2\n70,1\n", "--count-column"),
    "side by side at spaces": ("failures suspensions\n12 30\n45 96\n70\n", "either column"),
    "a printed frame, cut short": (str(pd.concat([FRAME] * 40, ignore_index=True)), "cut short"),
    "a tibble, cut short": (READ["a tibble"][0] + "# ℹ 218 more rows\n", "cut short"),
    "a vector with a line lost": ("[1] 12 30+\n[5] 70 96+\n", "whole vector"),
    "a counting process": ("[1] (0,12]  (5,30+] (9,45] \n", "late entry"),
    "clock times with no unit": (READ["clock times"][0], "--unit"),
    "dates with no unit": (READ["dates, day first"][0], "--unit"),
    "timedeltas with no unit": (pd.Series(pd.to_timedelta(TIMES, "D")), "--unit"),
    "an array of them": (np.array(TIMES, "timedelta64[ns]"), "--unit"),
    "a missing value": (pd.DataFrame({"time": [1, None, 3]}), "Row 2"),
    "a masked value": (np.ma.masked_equal([1.0, 9, 3], 9), "Row 2"),
    "a missing value, saved": (pd.DataFrame({"time": [1, None, 3]}).to_csv(index=False), "Row 3.*empty"),
    "an error beside suspensions": ("failures,suspensions\n#DIV/0!,30\n45,96\n", "Row 2.*error"),
    "thousands or pairs": ("time\n1 200\n950\n2 500\n", "--decimal"),
    "left censoring by name": (beside("left_censored", [0, 0, 8, 0, 0, 0]), "left or interval"),
    "thousands or a list": ("684,200\n1,204,300\n", "one number or several"),
    "an empty entry": ("1.5, , 2.5\n", "empty entry"),
    "a dash": ("time\n1\n-\n3\n", "Row 3"),
    "a formula": (workbook(a=[["time"], [10], ["=A2*2"], [40]]), "Row 3.*formula"),
    "formulas alone": (workbook(a=[["time", "status"], ["=1+1", 1], ["=2+2", 0]]), "Row 2.*formula"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_it_refuses(read, name):
    content, message = REFUSED[name]
    with pytest.raises(jc.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("time\n1:30\n2:45\n", {"unit": "minutes"}, r"\(h:mm\) or \(m:ss\)"),
        ("in,out\n01/02/2024,03/04/2024\n", {"unit": "days"}, "day or its month"),
        ("in,out,failed\n2024-01-02,2024-03-04,1\n2024-01-02,,0\n", {"unit": "days"}, "Row 3.*last seen"),
        (FRAME, {"unit": "days"}, "never converted"),
        (FRAME, {"unit": "fortnights"}, "Unknown unit"),
        (FRAME, {"failed_value": "dead"}, "names no code"),
        (FRAME.assign(status=[1, None, 2, 1, 1, 3]), {"failed_value": 1}, "Row 2.*missing status"),
        (FRAME, {"where": "status=7"}, "no row has '7'"),
        (FRAME, {"where": "status"}, "COLUMN=VALUE"),
        (FRAME, {"ignore": "stats"}, "Did you mean 'status'"),
        (beside("ageentry", [0, 5, 9, 20, 31, 50]), {"time_column": "time"}, "--ignore 'ageentry'"),
    ],
    ids=range(11),
)
def test_a_flag_does_not_licence_a_guess(read, content, layout, message):
    with pytest.raises(jc.InputError, match=message):
        read(content, **layout)


def test_a_workbooks_numbers_are_not_parsed_again(read):
    test = read(workbook(a=[["time"], [1.234], ["2,5"], [7.375]]))
    assert test.sample.time.tolist() == [1.234, 2.5, 7.375]
    assert "Row 3 of 'time': text among numbers" in test.notes[1]
    assert read(workbook(a=[[1.234], [7.375]]), decimal=",").sample.time.tolist() == [1.234, 7.375]


def test_a_formula_counts_only_with_the_value_that_a_spreadsheet_gave_it(read):
    def saved(value, recalculate):
        source, copy = zipfile.ZipFile(BytesIO(workbook(a=[["time"], [10], ["=A2*2"]]))), BytesIO()
        with zipfile.ZipFile(copy, "w") as target:
            for name in source.namelist():
                text = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
                text = text.replace(b"<v />", b"<v>%d</v>" % value)
                target.writestr(name, text if recalculate else text.replace(b'fullCalcOnLoad="1"', b""))
        return copy.getvalue()

    assert read(saved(20, False)).sample.time.tolist() == [10, 20]
    with pytest.raises(jc.InputError, match="never calculated"):
        read(saved(0, True))


def test_quoted_thousands_are_one_column(read):
    assert read('Design A\n"684,200"\n"1,204,300"\n').sample.time.tolist() == [684200, 1204300]
    assert read("120,340,410\n560,730,880\n1020\n").sample.time.tolist() == [
        120,
        340,
        410,
        560,
        730,
        880,
        1020,
    ]


def test_every_row_is_used_or_named_and_the_reading_is_said(tmp_path):
    lines = [
        "Bearings",
        "id,time,state,qty",
        ",(h),,",
        "a,12,F,1",
        "",
        "# checked",
        "b,,,",
        "id,time,state,qty",
    ]
    (tmp_path / "data.csv").write_text("\n".join([*lines, "c,30,S,4"]))
    notes = jc.fit(tmp_path / "data.csv", "exponential", plan={"n": 7}).notes
    for row in (1, 3, 5, 6, 7, 8):
        assert sum(note.startswith(f"Row {row} ") for note in notes) == 1
    assert notes[-1] == (
        "Read 2 rows: 'time' is the time; 'state' is the status ('F' is a failure, 'S' is censored); "
        "'qty' is the count of units. That gives 1 failure and 6 censored units, 2 of them from the plan."
    )
