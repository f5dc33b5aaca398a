"""How each cell starts: whether it needs a multistart, and whether the sums stored for it still hold.

Sums from another version are trusted only if today's code repeats the replications that they single
out. Those are the most extreme and the failed ones, which any correction is likeliest to move.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcens.lifetimes.identity import is_built_in
from jaxcens.studies.run.pilot import has_several_peaks
from jaxcens.studies.run.routes import Route
from jaxcens.studies.run.tasks import replications
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.tally import SEVERAL_PEAKS, Tally, tally_of
from jaxcens.summaries.series import Series

_MOST_REPEATED = 2**16


class Stored(NamedTuple):
    """A cell's sums, if any. `current`: this version made them, from code that traces as it does now.
    `vouched`: the record shows that the user's code is the same. `rest` has the sums of a last part-task."""

    cell: Cell
    route: Route
    tally: Tally | None
    current: bool
    vouched: bool
    rest: Tally | None = None


class Start(NamedTuple):
    """`uses_multistart`: every replication looks for its highest peak. `repeats` is False if the stored
    replications come out otherwise now. `missed_peaks`: the sums were made without the multistart search."""

    uses_multistart: bool
    repeats: bool = True
    missed_peaks: bool = False


def _series_repeats(series: Series, indices: list[int], result: Any, truths: Any, tolerance: float) -> bool:
    """Whether those of its notable replications that are among `indices` came out as stored."""
    statuses, errors = dict(series.failed), dict(series.extreme)
    for position, index in enumerate(indices):
        if index in statuses and result.status[position] != statuses[index]:
            return False
        if index in errors and result.numbers[0][position] != errors[index] + truths[position]:
            gap = abs(result.numbers[0][position] - truths[position] - errors[index])
            if not gap <= tolerance * (abs(errors[index]) + abs(truths[position])):
                return False
    return True


def _sums_repeat(stored: Stored, cell: Cell, tally: Tally, device: Any, tolerance: float) -> bool:
    """Intervals single out no replication, so all those of the last stored sums are computed again."""
    last = stored.rest or tally
    if last.replications > max(stored.route.task, _MOST_REPEATED):
        return False
    indices = np.arange(tally.replications - last.replications, tally.replications)
    outputs = replications(cell, indices, stored.route, device)
    again = tally_of(indices.tolist(), outputs, cell)
    with np.errstate(all="ignore"):
        return all(
            np.isclose(sums.average()[0], new.moments[name].average()[0], tolerance, 0, equal_nan=True)
            for old, new in zip(last.series, again.series, strict=True)
            for name, sums in old.moments.items()
        )


def _repeats(stored: Stored, cell: Cell, tally: Tally, device: Any) -> bool:
    tolerance = np.finfo(cell.precision).eps ** 0.3
    has_estimates = any(series.extreme for series in tally.series)
    if not (has_estimates or (stored.vouched and is_built_in(cell.scenario.family))):
        return _sums_repeat(stored, cell, tally, device, tolerance)
    indices = sorted({index for series in tally.series for index, _ in [*series.extreme, *series.failed]})
    for first in range(0, len(indices), stored.route.task):
        batch = indices[first : first + stored.route.task]
        outputs = replications(cell, np.array(batch), stored.route, device)
        for result, truths, series in zip(outputs.results, outputs.truths, tally.series, strict=False):
            if not _series_repeats(series, batch, result, truths, tolerance):
                return False
    return True


def decide_start(stored: Stored, device: Any) -> Start:
    cell, tally = stored.cell, stored.tally
    if stored.route.is_plain:
        is_known = stored.current and stored.vouched
        return Start(True, tally is None or is_known or _repeats(stored, cell, tally, device))
    if tally is None:
        return Start(has_several_peaks(cell, stored.route, device))
    used_multistart = SEVERAL_PEAKS in tally.counters
    if stored.current and stored.vouched:
        return Start(used_multistart)
    missed_peaks = not used_multistart and has_several_peaks(cell, stored.route, device)
    if missed_peaks and stored.vouched:
        return Start(True, missed_peaks=True)
    repeats = _repeats(stored, cell if used_multistart else cell.changed(one_peak=True), tally, device)
    return Start(used_multistart or missed_peaks, repeats, missed_peaks)
