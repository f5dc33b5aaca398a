"""One rule that judges every published number."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

AGREES, CORRECTED, DIFFERS = VERDICTS = ("agrees", "agrees once corrected", "differs")
COLUMNS = ("table", "entry", "published", "computed", "mcse", "verdict", "reason")
UNKNOWN = "We do not know the cause."

_STANDARD_ERRORS = 3
_STEADY_SHARE = 0.25


class Value(NamedTuple):
    """Our figure and its Monte Carlo error, with the error that a run of the paper's size would have."""

    value: float
    mcse: float = 0.0
    their_mcse: float = 0.0

    def is_steady(self, printed: str) -> bool:
        """An error so large that anything would agree is no evidence of agreement."""
        return math.hypot(self.mcse, self.their_mcse) <= _STEADY_SHARE * abs(float(printed))

    def matches(self, printed: str) -> bool:
        rounding = 10.0 ** -len(printed.partition(".")[2])
        allowed = rounding + _STANDARD_ERRORS * math.hypot(self.mcse, self.their_mcse)
        return self.is_steady(printed) and abs(float(printed) - self.value) <= allowed


class Finding(NamedTuple):
    """`computed` is what the paper says that it reports. `variant` is what a suspected slip, described
    by `slip`, would give. `remark` explains a difference that remains, and `basis` says where our
    setting had to depart from the paper's."""

    table: int
    entry: str
    computed: Value
    variant: Value | None = None
    slip: str = ""
    remark: str = UNKNOWN
    basis: str = ""


def judge(finding: Finding, printed: str) -> tuple[str, str]:
    """The verdict and its reason."""
    if finding.computed.matches(printed):
        return AGREES, ""
    sentences = [finding.basis]
    if finding.variant and finding.variant.matches(printed):
        sentences += [finding.slip, f"That gives {finding.variant.value:.4g}."]
        return CORRECTED, " ".join(sentences).strip()
    if not finding.computed.is_steady(printed):
        sentences += ["A few replications rule this figure, so no run of this size settles it."]
    if finding.variant:
        sentences += [
            f"This slip would give {finding.variant.value:.4g}, and does not explain it:",
            finding.slip,
        ]
    return DIFFERS, " ".join([*sentences, finding.remark]).strip()


def comparison(published: Path, findings: Iterable[Finding], partial: bool) -> list[tuple]:
    """A row for each published number. Only a `partial` run may leave some out."""
    found = {(str(finding.table), finding.entry): finding for finding in findings}
    rows = []
    for table, entry, printed in list(csv.reader(published.read_text().splitlines()))[2:]:
        if not partial or (table, entry) in found:
            ours = found[table, entry]
            figures = (f"{number:.6g}" if math.isfinite(number) else "" for number in ours.computed[:2])
            rows.append((table, entry, printed, *figures, *judge(ours, printed)))
    return rows
