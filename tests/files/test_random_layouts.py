"""One sample, written in a random layout among decoys, is read rightly or is refused."""

import itertools
import random
import string
from collections import Counter
from math import inf

import pandas as pd
from hypothesis import given, settings, strategies as st

import jaxcens as jc
from tests.files.samples import lives, read_with_flags, suggestions, units, workbook

KNOWN = {
    "time": ["time", "Time (h)", "Hours", "T", "life", "Time to failure"],
    "status": ["status", "event", "Failed", "state"],
    "count": ["count", "Qty", "freq", "Number in State"],
}
UNKNOWN = {
    "time": ["age", "x", "distance", "stime", "AVAL", "Zeit", "kilocycles", "durée"],
    "status": ["kaputt", "flag", "cens", "mode", "d", "Ausfall"],
    "count": ["Anzahl", "k", "weight", "how many", "nb"],
}
CODINGS = [(1, 0), ("F", "S"), ("Failed", "Censored"), (True, False), ("yes", "no"), ("Failed", "Right")]
FOREIGN_CODINGS = [("defekt", "heil"), ("seal", "none")]
DECOYS = {
    "id": lambda chance, row: row + 1,
    "Serial": lambda chance, row: f"SN{chance.randrange(9999)}",
    "age": lambda chance, row: chance.randrange(30, 80),
    "weight": lambda chance, row: round(chance.uniform(50, 95), 1),
    "x": lambda chance, row: round(chance.uniform(0, 9), 2),
    "sex": lambda chance, row: chance.choice([1, 2]),
    "trt": lambda chance, row: chance.choice([0, 1]),
    "Temp (C)": lambda chance, row: chance.choice([85, 125]),
    "lot": lambda chance, row: chance.choice("AB"),
    "qzv": lambda chance, row: round(chance.gauss(0, 3), 2),
}


def random_file(chance):
    """The content, the units that it holds, and whether all its headers are usual ones."""
    size, grouped, usual = chance.randrange(6, 30), chance.random() < 0.4, chance.random() < 0.5
    times = [tenths / chance.choice([1, 10]) for tenths in chance.sample(range(11, 9000), size)]
    failed = [True, False, *(chance.random() < 0.7 for _ in range(size - 2))]
    counts = [1, 4, *(chance.choice([1, 1, 2, 3, 9]) for _ in range(size - 2))] if grouped else [1] * size
    yes, no = chance.choice(CODINGS + FOREIGN_CODINGS * (not usual))
    values = {"time": times, "status": [yes if flag else no for flag in failed]} | (
        {"count": counts} if grouped else {}
    )
    columns = {
        chance.choice(KNOWN[role] + UNKNOWN[role] * (not usual)): cells for role, cells in values.items()
    }
    for name in chance.sample(sorted(DECOYS.keys() - columns.keys()), chance.randrange(4)):
        columns[name] = [DECOYS[name](chance, row) for row in range(size)]
    frame = pd.DataFrame(columns)[chance.sample(list(columns), len(columns))]
    title, header = (
        chance.choice([[], [], ["Life test of 2024"], ["Failed units, by time", ""]]),
        usual or chance.random() < 0.9,
    )
    match chance.choice(["frame", "workbook", "printed", ",", ";", "\t"]):
        case "frame":
            content = frame
        case "workbook":
            content = workbook(
                a=[
                    *([line] for line in title),
                    *[list(frame)] * header,
                    *frame.astype(object).to_numpy().tolist(),
                ]
            )
        case "printed":
            content = frame.rename(columns=lambda name: name.replace(" ", "_").replace("_(", "(")).to_string()
        case gap:
            text = frame.to_csv(sep=gap, index=False, header=header, decimal="," if gap == ";" else ".")
            content = "\n".join([*title, text])
    wanted = Counter()
    for time, flag, count in zip(times, failed, counts, strict=True):
        wanted[time, flag] += count
    return content, wanted, usual


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_the_right_sample_or_a_refusal(read, seed):
    content, wanted, usual = random_file(random.Random(seed))
    try:
        assert units(read(content)) == wanted, content
    except jc.InputError:
        assert not usual, content


def readout_times(chance):
    return sorted(chance.sample(range(20, 2000, 10), chance.randrange(4, 8)))


def with_kinds(chance):
    """Two ends and a status. A row with one time has it twice, or in the lower end alone."""
    times, repeats = readout_times(chance), chance.random() < 0.5
    codes = chance.choice(
        [("Right", "Failed", "Left", "Interval"), ("R", "F", "L", "I"), (0, 1, 2, 3), (1, 0, -1, 2)]
    )
    first, last, exact = times[0], times[-1], times[1] + 3
    spans = [(last, inf), (exact, exact), (0, first), *itertools.pairwise(times)]
    rows = [
        (low, low if repeats else None, code) for low, code in zip((last, exact, first), codes, strict=False)
    ]
    rows += [(*span, codes[3]) for span in spans[3:]]
    columns = dict(zip(("lower", "upper", "status"), zip(*rows, strict=True), strict=True))
    return columns, Counter(spans)


def with_sides(chance):
    times, codes = (
        readout_times(chance),
        chance.choice([("Left", "Right"), ("left-censored", "censored"), (2, 0)]),
    )
    counts = [chance.randrange(1, 30) for _ in 2 * times]
    spans = [(0, time) for time in times] + [(time, inf) for time in times]
    columns = {"time": 2 * times, "status": [code for code in codes for _ in times], "count": counts}
    return columns, Counter(dict(zip(spans, counts, strict=True)))


def with_open_ends(chance):
    times, counts = readout_times(chance), [1, 6, *(chance.randrange(1, 12) for _ in range(8))]
    spans = list(itertools.pairwise([0, *times, inf]))
    end = chance.choice([None, -1, "inf", "running", "weiter"])
    columns = {"lower": [0, *times], "upper": [*times, end], "count": counts[: len(spans)]}
    return columns, Counter(dict(zip(spans, counts, strict=False)))


def with_the_check_before(chance):
    times, counts = readout_times(chance), [1, 6, *(chance.randrange(1, 12) for _ in range(8))]
    spans = list(itertools.pairwise([0, *times, inf]))
    columns = {
        "time": [*times, times[-1]],
        "status": [1] * len(times) + [0],
        "count": counts[: len(spans)],
        "before": [0, *times[:-1], chance.choice([None, times[-1]])],
    }
    return columns, Counter(dict(zip(spans, counts, strict=False)))


def with_readouts(chance):
    times, entering, wanted, most = (
        readout_times(chance),
        [chance.randrange(150, 400)],
        Counter(),
        chance.choice([1, 6]),
    )
    failed = [3, *(chance.randrange(12) for _ in times[1:])]
    for span, count in zip(itertools.pairwise([0, *times]), failed, strict=True):
        gone = entering[-1] - count if span[1] == times[-1] else chance.randrange(most)
        entering.append(entering[-1] - count - gone)
        wanted.update({span: count, (span[1], inf): gone})
    return {"time": times, "entering": entering[:-1], "failures": failed}, +wanted


def with_one_look(chance):
    times, wanted = readout_times(chance), Counter()
    tested, failed = (
        [chance.randrange(12, 60) for _ in times],
        [3, *(chance.randrange(12) for _ in times[1:])],
    )
    for time, total, count in zip(times, tested, failed, strict=True):
        wanted.update({(0, time): count, (time, inf): total - count})
    return {"time": times, "tested": tested, "failures": failed}, +wanted


def with_two_lists(chance):
    failures, survivors = readout_times(chance), readout_times(chance)[:3]
    columns = {"time": failures, "suspension": survivors + [None] * (len(failures) - 3)}
    return columns, Counter([(time, time) for time in failures] + [(time, inf) for time in survivors])


def with_a_chart(chance):
    size, wanted = chance.randrange(3, 7), Counter()
    shipped = [chance.randrange(200, 900) for _ in range(size)]
    returns = [
        [chance.randrange(9) if period >= row else None for period in range(size)] for row in range(size)
    ]
    for row, counts in enumerate(returns):
        wanted.update({(age, age): count for age, count in enumerate(counts[row:], 1)})
        wanted[size - row, inf] += shipped[row] - sum(counts[row:])
    periods = {f"W{period + 2}": cells for period, cells in enumerate(zip(*returns, strict=True))}
    return {"week": [f"W{row + 1}" for row in range(size)], "shipped": shipped} | periods, +wanted


KINDS = [with_kinds, with_sides, with_open_ends, with_the_check_before]
KINDS += [with_readouts, with_one_look, with_two_lists, with_a_chart]
# A word that is known as a covariate's, among others that are not.
PHRASES = ["{}", "{} {}", "{} in Group", "{} per lot", "Sample {}", "{} of unit", "Batch {} {}"]


def unseen_header(chance):
    words = ["".join(chance.choices(string.ascii_lowercase, k=7)) for _ in range(2)]
    return chance.choice(PHRASES).format(*words)


def reachable(file, flags, depth):
    """The samples that come of following suggestions, nearest first."""
    waiting = [flags]
    for _ in range(depth):
        tries, waiting = waiting, []
        for each in tries:
            try:
                yield lives(read_with_flags(file, each))
            except jc.InputError as refusal:
                waiting += [each + more for more in suggestions(refusal).values()]


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_an_engineers_table_is_read_rightly_or_its_advice_leads_there(tmp_path, seed):
    chance = random.Random(seed)
    kind = chance.choice(KINDS)
    columns, wanted = kind(chance)
    frame = pd.DataFrame(columns, dtype=object)
    unseen = [name for name in list(frame)[:4] if name[0] != "W" and chance.random() < 0.4]
    frame = frame.rename(columns={name: unseen_header(chance) for name in unseen})
    text = frame.to_csv(sep=chance.choice(",;\t"), index=False)
    (tmp_path / "data").write_text(chance.choice(["", "Life test\n"]) + text)
    assert list(reachable(tmp_path / "data", [], 1)) in ([], [wanted]), text
    assert wanted in reachable(tmp_path / "data", [], 5), text
