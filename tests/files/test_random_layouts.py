"""One sample, written in a random layout among decoys, is read rightly or is refused."""

import random
from collections import Counter

import pandas as pd
from hypothesis import given, settings, strategies as st

import jaxcens as jc
from tests.files.samples import units, workbook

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


@settings(max_examples=500)
@given(st.integers(0, 2**32))
def test_the_right_sample_or_a_refusal(read, seed):
    content, wanted, usual = random_file(random.Random(seed))
    try:
        assert units(read(content)) == wanted, content
    except jc.InputError:
        assert not usual, content
