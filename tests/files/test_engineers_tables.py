"""Tables from reports and other programs. Each is read rightly, or its refusal's advice leads there."""

import contextlib
import datetime as dt
import shlex
from collections import Counter
from math import inf

import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from tests.files.samples import lives, read_with_flags, suggestions, workbook

MIXED = {(0, 20): 2, (20, 45): 3, (33, 33): 1, (80, inf): 7}
SIDES = {(0, 4): 2, (4, inf): 9, (0, 9): 5, (9, inf): 3}
READOUTS = {(0, 100): 2, (100, 250): 5, (250, 500): 9, (500, inf): 64}
WITHDRAWALS = {(0, 100): 2, (100, inf): 8, (100, 250): 5, (250, 500): 9, (500, inf): 56}
ONE_SHOT = {(0, 5): 1, (5, inf): 29, (0, 10): 3, (10, inf): 39, (0, 15): 8, (15, inf): 19}
RETURNS = {(1, 1): 6, (2, 2): 8, (3, 3): 5, (1, inf): 239, (2, inf): 253, (3, inf): 209}
PLAIN = {(52, 52): 1, (88, 88): 1, (131, 131): 1, (140, inf): 1, (260, inf): 1}
GROUPED = {(31, 31): 1, (65, 65): 1, (87, 87): 2, (124, 124): 1, (150, inf): 35}
CHART = "Jan,220,2,4,5\nFeb,260,,3,4\nMar,240,,,1\n"
MONTHS = [dt.datetime(2024, month, 1) for month in range(1, 5)]

# Content, the lives in it, the flags given at first, and words of the true condition in each refusal.
CASES = {
    "kinds beside two ends": (
        "Lower,Upper,Event,Count\n20,20,Left,2\n20,45,Interval,3\n33,33,Failed,1\n80,80,Right,7\n",
        MIXED,
    ),
    "kinds beside open ends": (
        "start,end,status,n\n,20,left-censored,2\n20,45,interval_censored,3\n33,,exact,1\n80,,censored,7\n",
        MIXED,
    ),
    "kinds under any header": (
        "lower,upper,Art,count\n0,20,Left,2\n20,45,Interval,3\n33,33,Exact,1\n80,80,Right,7\n",
        MIXED,
    ),
    "initials": ("lower,upper,state,qty\n20,20,L,2\n20,45,I,3\n33,33,F,1\n80,80,R,7\n", MIXED),
    "kinds after the last inspection": (
        "Count,Last Inspected,State,State End Time\n2,,Left,20\n3,20,Interval,45\n1,,F,33\n7,,S,80\n",
        MIXED,
    ),
    "R's codes": (
        "time,time2,event,n\n20,,2,2\n20,45,3,3\n33,,1,1\n80,,0,7\n",
        MIXED,
        "",
        "R's codes",
        "in the interval",
    ),
    "SurPyval's codes": (
        "xl,xr,c,n\n20,20,-1,2\n20,45,2,3\n33,33,0,1\n80,80,1,7\n",
        MIXED,
        "",
        "SurPyval",
    ),
    "R's 1 and 2 beside two ends": (
        "lower,upper,event\n20,20,2\n33,33,1\n",
        {(0, 20): 1, (33, 33): 1},
        "",
        "R's codes",
    ),
    "foreign kinds": (
        "lower,upper,Art,n\n20,,links,2\n20,45,zwischen,3\n33,33,genau,1\n80,,rechts,7\n",
        MIXED,
        "--left-value links --interval-value zwischen --right-value rechts",
    ),
    "left and right": ("Years,Event,Count\n4,Left,2\n4,Right,9\n9,Left,5\n9,Right,3\n", SIDES),
    "left and right under any header": (
        "time,Seite,count\n4,left,2\n4,right,9\n9,left,5\n9,right,3\n",
        SIDES,
        "",
        "it is the status",
    ),
    "sides beside a status": (
        "time,status,type,count\n4,1,left,2\n4,0,right,9\n9,1,left,5\n9,0,right,3\n",
        SIDES,
        "",
        "it is the status",
    ),
    "a mark of left censoring": (
        "time,status,left_censored,n\n4,0,1,2\n4,0,0,9\n9,1,1,5\n9,0,0,3\n",
        SIDES,
    ),
    "values below a limit": (
        "time,nd\n4,1\n7,0\n9,0\n",
        {(0, 4): 1, (7, 7): 1, (9, 9): 1},
        "",
        "before its time",
    ),
    "minus one": ("left,right,qty\n-1,20,2\n20,45,3\n33,33,1\n80,-1,7\n", MIXED),
    "an open end in words": ("from,to,count\n0,20,2\n20,45,3\n33,33,1\n80,Survived,7\n", MIXED),
    "an open end in unknown words": (
        "from,to,count\n0,20,2\n20,45,3\n33,33,1\n80,läuft,7\n",
        MIXED,
        "",
        "did not fail",
    ),
    "unknown ends": ("vorher,nachher,count\n0,20,2\n20,45,3\n33,33,1\n80,,7\n", MIXED, "", "in the interval"),
    "ends without a header": ("0,14\n14,28\n14,28\n", {(0, 14): 1, (14, 28): 2}, "", "interval's ends"),
    "the check before": (
        "Time,Status,Count,Hours When Seen Working\n20,1,2,0\n45,1,3,20\n33,1,1,33\n80,0,7,\n",
        MIXED,
        "",
        "starts the interval",
    ),
    "the check before, in one unknown word": (
        "time,status,count,zuvor\n100,1,2,0\n250,1,5,100\n500,1,9,250\n500,0,64,500\n",
        READOUTS,
        "",
        "starts the interval",
    ),
    "readouts": ("time,units,failed\n100,80,2\n250,78,5\n500,73,9\n", READOUTS, "--inspected"),
    "readouts by name": ("Hours,Number Entering,Failures\n100,80,2\n250,70,5\n500,65,9\n", WITHDRAWALS),
    "readouts with withdrawals": (
        "time,units,failed\n100,80,2\n250,70,5\n500,65,9\n",
        WITHDRAWALS,
        "--inspected",
        "entered each",
    ),
    "readouts under a covariate's name": (
        "time,sample,failed\n100,80,2\n250,70,5\n500,65,9\n",
        WITHDRAWALS,
        "--inspected",
        "entered each",
    ),
    "readouts by interval": (
        "from,to,at risk,failures\n0,100,80,2\n100,250,70,5\n250,500,65,9\n",
        WITHDRAWALS,
        "--inspected",
    ),
    "readouts with those left": (
        "time,failures,rest\n100,2,78\n250,5,73\n500,9,64\n",
        READOUTS,
        "",
        "the units left",
    ),
    "readouts of so many units": (
        "time,units,failed\n100,80,2\n250,80,5\n500,80,9\n",
        READOUTS,
        "--inspected",
        "put on test",
    ),
    "readouts of n units": (
        "time,units,failed\n100,80,2\n250,80,5\n500,80,9\n",
        READOUTS,
        "--inspected --n 80",
    ),
    "readouts in unknown words": (
        "Zeit;Bestand;Ausfälle\n100;80;2\n250;70;5\n500;65;9\n",
        WITHDRAWALS,
        "",
        "'Zeit' is the time",
        "entered each",
    ),
    "tallies in unknown words": (
        "time,kaputt,weg\n52,3,0\n88,1,4\n90,5,2\n",
        {(52, 52): 3, (88, 88): 1, (88, inf): 4, (90, 90): 5, (90, inf): 2},
        "",
        "'kaputt' counts failures, and 'weg'",
    ),
    "tested and failed": ("hours,tested,failed\n5,30,1\n10,42,3\n15,27,8\n", ONE_SHOT),
    "tested under any header": (
        "age,k,failures\n5,30,1\n10,42,3\n15,27,8\n",
        ONE_SHOT,
        "",
        "'age' is",
        "once",
    ),
    "as many tested each time": (
        "time,n,failed\n5,10,1\n9,10,4\n",
        {(0, 5): 1, (5, inf): 9, (0, 9): 4, (9, inf): 6},
        "",
        "once",
    ),
    "a chart": ("Month,Shipped,Feb,Mar,Apr\n" + CHART, RETURNS),
    "a chart with totals": (
        "Lot,Qty shipped,P1,P2,P3,Sum\nA,220,2,4,5,11\nB,260,,3,4,7\nC,240,,,1,1\nTotal,720,2,7,10,19\n",
        RETURNS,
    ),
    "a chart with zeros": (
        "Month,Sales,Jan,Feb,Mar,Apr\nJan,220,0,2,4,5\nFeb,260,0,0,3,4\nMar,240,0,0,0,1\n",
        RETURNS,
    ),
    "a chart by age": ("Lot,Shipped,1,2,3\n1,220,2,4,5\n2,260,3,4,\n3,240,1,,\n", RETURNS),
    "a chart with dates": (
        workbook(
            a=[
                ["Returns"],
                ["Date", "Quantity In-Service", *MONTHS[1:]],
                [MONTHS[0], 220, 2, 4, 5],
                [MONTHS[1], 260, None, 3, 4],
                [MONTHS[2], 240, None, None, 1],
            ]
        ),
        RETURNS,
    ),
    "a chart in unknown words": ("Monat,Menge,Feb,Mar,Apr\n" + CHART, RETURNS, "", "Nevada"),
    "a chart whose rows have a time's name": (
        "months,built,a,b,c\n1,220,2,4,5\n2,260,,3,4\n3,240,,,1\n",
        RETURNS,
        "",
        "Nevada",
    ),
    "a chart of intervals": (
        "Month,Shipped,Feb,Mar,Apr\n" + CHART,
        {(low - (high < inf), high): count for (low, high), count in RETURNS.items()},
        "--inspected",
    ),
    "two lists": ("Still running at,Broke at\n140,52\n260,88\n,131\n", PLAIN, "", "'Broke at' lists"),
    "two lists in a workbook": (
        workbook(a=[["kaputt bei", "heil bei"], [52, 140], [88, 260], [131]]),
        PLAIN,
        "",
        "'kaputt bei' lists",
    ),
    "suspensions under any header": ("time,Abbruch\n52,140\n88,260\n131,\n", PLAIN, "", "'time' lists"),
    "doubled tabs": ("Days\t\tEvent\n52\t\tF\n88\t\t\tF\n131\tF\n140\tS\n260\t\tS\n", PLAIN),
    "a doubled tab far down": (
        "time\tstatus\n" + "52\t1\n" * 300 + "140\t\t0\n",
        {(52, 52): 300, (140, inf): 1},
    ),
    "tabs around a blank": ("failures\tsuspensions\tlot\n52\t140\tA\n88\t260\tA\n131\t\tB\n", PLAIN),
    "modes, for one family": (
        "Hours,Mode\n52,Seal\n88,Shaft\n131,Seal\n140,\n260,\n",
        PLAIN,
        "",
        "only a blank",
    ),
    "modes and none": (
        "Hours,Mode\n52,Seal\n88,Shaft\n131,Seal\n140,none\n260,none\n",
        PLAIN,
        "",
        "only 'none'",
    ),
    "modes as causes": (
        "Hours,Mode\n52,Seal\n88,Shaft\n131,Seal\n140,\n260,\n",
        PLAIN,
        "",
        "causes of failure",
    ),
    "a foreign status": (
        "time,Zustand\n52,defekt\n88,defekt\n131,defekt\n140,heil\n260,heil\n",
        PLAIN,
        "",
        "'heil'",
    ),
    "a status that is reversed": (
        "x,c\n52,0\n88,0\n131,0\n140,1\n260,1\n",
        PLAIN,
        "--time-column x",
        "1 means censored",
    ),
    "a column for each cause": (
        "time,A,C\n52,1,0\n88,0,1\n131,1,0\n140,0,0\n260,0,0\n",
        PLAIN,
        "",
        "marks one cause",
    ),
    "ReliaSoft's count": ("Number in Group,State,Time\n1,F,31\n1,F,65\n2,F,87\n1,F,124\n35,S,150\n", GROUPED),
    **{
        f"a count under {header}": (
            f"{header},State,Time\n1,F,31\n1,F,65\n2,F,87\n1,F,124\n35,S,150\n",
            GROUPED,
            "",
            "units in each row",
        )
        for header in ("Units in Lot", "No. per batch", "Group", "Size of set", "Sample N")
    },
    "a level with a thousands separator": (
        'time,status,volts\n52,1,"1,000"\n88,1,"1,000"\n131,1,"1,000"\n140,0,"1,000"\n260,0,"1,000"\n9,1,1\n',
        PLAIN,
        "--where volts=1000",
    ),
    "a level of one beside a thousand": (
        'time,volts\n52,"1,000"\n9,1\n',
        {(9, 9): 1},
        "--where volts=1",
    ),
    "a level with a decimal comma": ("time;dose\n52;1,000\n9;0,5\n", {(52, 52): 1}, "--where dose=1"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_suggestions_lead_to_the_right_sample(saved, name):
    content, wanted, given, *truths = (*CASES[name], "")[: max(len(CASES[name]), 3)]
    file, flags = saved(content), shlex.split(given)
    for truth in truths:
        with pytest.raises(jc.InputError) as refusal:
            read_with_flags(file, flags)
        offered = suggestions(refusal.value)
        for other in offered.values():
            with contextlib.suppress(jc.InputError):
                read_with_flags(file, flags + other)
        chosen = [more for condition, more in offered.items() if truth in condition]
        assert chosen, refusal.value
        flags += chosen[0]
    assert lives(read_with_flags(file, flags)) == Counter(wanted)


@pytest.mark.parametrize(
    "name", ["kinds beside two ends", "readouts by name", "tested and failed", "a chart"]
)
def test_the_fit_is_that_of_the_lives(saved, name):
    content, wanted = CASES[name]
    ends = np.repeat(np.array(list(wanted), float), list(wanted.values()), axis=0)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.interval_censored(*ends.T), 2, scale=ends[:, 0].max(), floc=0
    )
    found = jc.fit(saved(content), "weibull", intervals=[]).lifetime
    assert (found.shape, found.scale) == pytest.approx((shape, scale), rel=1e-3)


def test_readouts_follow_each_sample(saved):
    file = saved("lot,time,entering,failed\nA,10,9,2\nB,10,20,3\nB,30,15,4\nA,20,7,2\n")
    with pytest.raises(jc.InputError, match="--by"):
        read_with_flags(file, ["--entering-column", "entering"])
    wanted = {(0, 10): 5, (10, 20): 2, (20, inf): 5, (10, inf): 2, (10, 30): 4, (30, inf): 11}
    assert lives(read_with_flags(file, ["--entering-column", "entering", "--by", "lot"])) == wanted


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("lower,upper,event\n5,9,Left\n2,4,Interval\n", "", "Row 2.*says left"),
        ("lower,upper,event\n5,,Interval\n2,4,Interval\n", "", "Row 2.*leaves the interval open"),
        ("time,status\n1,0\n2,1\n3,-1\n", "--left-value -1", "no flag names"),
        ("time,status\n1,0\n2,1\n", "--failed-value 1 --left-value 1", "two meanings"),
        ("time,tested,failed\n5,3,4\n9,8,2\n", "--tested-column tested", "Row 2.*fewer than the failures"),
        ("time,entering,failed\n5,9,4\n9,8,2\n", "", "Row 2.*fewer units than enter"),
        ("time,entering,failed,censored\n5,9,4,0\n9,4,2,2\n", "--entering-column 2", "Row 2.*disagrees"),
        ("time,a,b\n5,1,1\n9,0,1\n", "--cause-column a --cause-column b", "Row 2.*second cause"),
        (
            "Lot,Shipped,P1,P2,P3\nA,220,2,4,5\nB,260,,,4\nC,240,,,1\n",
            "--shipped-column 2",
            "entered service",
        ),
        ("Lot,Shipped,P1,P2\nA,220,2,4\nB,260,0,4\n", "--shipped-column 2", "entered service"),
        ("Month,Shipped,Feb,Mar,Apr\n" + CHART.replace("220", "9"), "--shipped-column 2", "Row 2.*fewer"),
        ("Month,Shipped,Feb,Mar,Apr\n" + CHART.replace(",1\n", ",1?\n"), "", "Row 4, column 'Apr'"),
        ("Month,Shipped,Jan,Feb,Mar\nJan,90,,2,4\nFeb,80,,,3\nApr,70,,,\nMar,60,,,\n", "", "Nevada"),
    ],
    ids=range(13),
)
def test_a_contradiction_is_refused(saved, content, flags, message):
    with pytest.raises(jc.InputError, match=message):
        read_with_flags(saved(content), flags.split())


def test_causes_in_columns_and_as_decimals_are_the_same_causes(saved):
    def rates(content, **options):
        found = jc.fit(saved(content), "exponential", intervals=[], **options).summary
        return dict(zip(found.target, found.estimate, strict=True))

    decimals = "time,cause\n1,1.0\n2,2.0\n3,1.0\n4,\n"
    wanted = pytest.approx({"rate[1]": 0.2, "rate[2]": 0.1})
    assert rates(decimals, cause_column="cause") == wanted
    assert list(rates(decimals, cause_column="cause", targets=["rate[2.0]"]).values()) == pytest.approx([0.1])
    assert rates("time,1,2\n1,1,0\n2,0,1\n3,1,0\n4,0,0\n", cause_column=["1", "2"]) == wanted


def test_the_advice_for_a_forecast_without_a_plan_can_be_followed(saved):
    file = saved("entry,lower,upper,count\n0,7,9,2\n0,15,,30\n8,12,17,2\n8,23,,22\n")

    def forecast(interval, **options):
        return jc.fit(file, "exponential", targets=["failures-by(40)"], intervals=[interval], **options)

    with pytest.raises(jc.InputError, match=r"plug-in interval.*priors and use credible"):
        forecast("calibrated")
    assert not any("calibrated" in note for note in forecast("plug-in").notes)
    assert set(forecast("credible", priors={"rate": "gamma(1, 1)"}).summary.status) == {"ok"}
