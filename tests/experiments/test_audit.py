import csv
from pathlib import Path

import pytest

import jaxcens as jc
from experiments.__main__ import PAPERS, audit
from experiments.burr_x.audit import LOSSES, fit_case
from experiments.verdicts import AGREES, CORRECTED, DIFFERS, Finding, Value, judge
from jaxcens.studies.spec.cells import cells_of

ROOT = Path(__file__).parents[2] / "experiments"
# Entries of the deterministic examples, by how they start or end, and the verdict that each must get.
PINNED = {
    "burr_x": {
        "shape mle": AGREES,
        "p mle": AGREES,
        "linex(2)": AGREES,
        "entropy(-2)": AGREES,
        "wald upper": AGREES,
        "hpd lower": CORRECTED,
    },
    "burr_xii": {
        "truth": AGREES,
        "shape mle": CORRECTED,
        "umvu": CORRECTED,
        "shape logarithmic [bayes]": CORRECTED,
        "absolute [empirical]": CORRECTED,
    },
    "lomax": {
        "mle": AGREES,
        "shape wald lower": AGREES,
        "scale wald lower": CORRECTED,
        "scale wald upper": AGREES,
    },
    "exp_exponential": {},
}


def published(name):
    return list(csv.DictReader((ROOT / name / "published.csv").read_text().splitlines()[1:]))


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.extended
def test_the_quick_audit_pins_the_examples_to_the_printed_decimals(name, tmp_path):
    audit(name, tmp_path, quick=True)
    rows = list(csv.DictReader((tmp_path / name / "comparison.csv").read_text(encoding="utf-8").splitlines()))
    assert len(rows) >= 6
    assert all(bool(row["reason"]) == (row["verdict"] != AGREES) for row in rows)
    for ending, verdict in PINNED[name].items():
        assert {row["verdict"] for row in rows if row["entry"].endswith(ending)} == {verdict}, ending


@pytest.mark.parametrize("case", ["II", "III", "IV"])
def test_the_other_burr_x_cases(case):
    printed = {row["entry"]: float(row["published"]) for row in published("burr_x")}
    for row in fit_case(case, targets=["shape"], estimators=["mle", *LOSSES], intervals=[]).rows:
        assert row["estimate"] == pytest.approx(printed[f"case {case} shape {row['method']}"], abs=1e-4)


def test_every_published_number_and_cell_is_there():
    assert sum(len(published(name)) for name in PAPERS) == 1377
    assert [len(cells_of(jc.read_study(file))) for file in sorted(ROOT.glob("*/*.toml"))] == [
        24,
        3,
        3,
        81,
        12,
        12,
    ]


def test_the_rule():
    def verdict(computed, variant=None):
        return judge(Finding(1, "", computed, variant, "A slip."), "0.50")[0]

    assert verdict(Value(0.509)) == verdict(Value(0.55, 0.01, 0.01)) == AGREES
    assert (
        verdict(Value(0.512)) == verdict(Value(0.56, 0.01, 0.01)) == verdict(Value(9.0, 5.0, 5.0)) == DIFFERS
    )
    assert verdict(Value(0.25), Value(0.5)) == CORRECTED
