"""The sums of many replications, made on an accelerator so that only they come back.

The device lists no replication. It sets aside those that a series would list, and leaves them out of
its sums. The host then sums those few in the usual way, and merges the two.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import static
from jaxcens.numerics.status import Status
from jaxcens.summaries.series import NOTABLE, Series, Summands
from jaxcens.summaries.sums import BINS, Histogram, Moments

# A million errors fill about half of so many bins. With more occupied, the whole histogram is fetched.
_MOST_LISTED_BINS = 8192
# The largest of many values are sought in the few groups that have the largest.
_GROUP = 512


class Summed(NamedTuple):
    """One series as the device sees it."""

    kind: type[Series]
    status: Array
    summands: Summands


class _Rows(NamedTuple):
    """Where a stream's sums are."""

    moments: int
    histogram: int | None
    higher: bool


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sums:
    """`statuses` has a row for each series, and `moments` one for each stream in turn. The occupied `bins`
    and their `counts` have one for each histogram. `streams` has each series' rows, by name."""

    statuses: Any
    moments: Any
    bins: Any
    counts: Any
    streams: tuple[tuple[tuple[str, _Rows], ...], ...] = static()


def _largest(sizes: Array) -> Array:
    """For each row, the places of its NOTABLE largest. Among equals the first is taken."""
    padding = max(-sizes.shape[1] % _GROUP, NOTABLE * _GROUP - sizes.shape[1])
    groups = jnp.pad(sizes, ((0, 0), (0, padding)), constant_values=-jnp.inf).reshape(len(sizes), -1, _GROUP)
    best = jnp.sort(lax.top_k(groups.max(axis=2), NOTABLE)[1], axis=1)
    candidates = jnp.take_along_axis(groups, best[..., None], axis=1).reshape(len(sizes), -1)
    group, place = jnp.divmod(lax.top_k(candidates, NOTABLE)[1], _GROUP)
    return jnp.take_along_axis(best, group, axis=1) * _GROUP + place


def notable_among(eligible: Array, every: Sequence[Summed]) -> Array:
    """A mask that holds each replication that some series would list."""
    rankings = []
    for kind, status, summands in every:
        rankings.append(jnp.where(eligible & (status != Status.OK), 0.0, -1.0))
        sizes = summands.reaches if summands.errors is None else kind.extremeness(summands.errors, jnp)
        if sizes is not None:
            rankings.append(jnp.where(eligible & (status == Status.OK) & (sizes >= 0), sizes, -1.0))
    places = _largest(jnp.stack(rankings)).ravel()
    return jnp.zeros_like(eligible).at[places].set(True, mode="drop") & eligible


def _moments(values: Array, counted: Array) -> Array:
    """The fields of `Moments`, in two passes."""
    count, values = counted.sum(dtype=float), values.astype(float)
    mean = jnp.where(counted, values, 0).sum() / count
    offsets = jnp.where(counted, values - mean, 0)
    return jnp.stack([count, mean, *(jnp.sum(offsets**power) for power in (2, 3, 4))])


def _histogram(values: Array, unit: Any, counted: Array) -> Array:
    """The counts are whole numbers, so the order in which they are added does not matter."""
    bins = lax.bitcast_convert_type((values * (1 / unit)).astype(jnp.float32), jnp.uint32) >> 16
    return jnp.zeros(BINS, jnp.uint32).at[jnp.where(counted, bins, BINS)].add(1, mode="drop")


def sums_of(included: Array, every: Sequence[Summed]) -> tuple[Sums, Array]:
    """The sums of the included replications, in float64, and their histograms with every bin."""
    moments: list[Array] = []
    histograms: list[Array] = []
    streams = []
    for _, status, summands in every:
        rows = {}
        for name, stream in summands.streams.items():
            counted = included & (status == Status.OK if stream.counted is None else stream.counted)
            rows[name] = _Rows(len(moments), len(histograms) if stream.is_binned else None, stream.higher)
            moments.append(_moments(stream.values, counted))
            if stream.is_binned:
                histograms.append(_histogram(stream.values, summands.unit, counted))
        streams.append(tuple(rows.items()))
    codes = np.arange(len(Status), dtype=np.int8)[:, None]
    statuses = jnp.stack([jnp.sum(included & (x.status == codes), axis=1, dtype=jnp.int32) for x in every])
    dense = jnp.stack(histograms) if histograms else jnp.zeros((0, BINS), jnp.uint32)
    listed = min(_MOST_LISTED_BINS, len(included)) + 1
    bins = jax.vmap(lambda row: jnp.flatnonzero(row, size=listed, fill_value=BINS))(dense)
    counts = jnp.take_along_axis(dense, bins, axis=1, mode="fill", fill_value=0)
    return Sums(statuses, jnp.stack(moments), bins.astype(jnp.uint16), counts, tuple(streams)), dense


def series_from(sums: Sums, dense: Array, kinds: Sequence[type[Series]]) -> Iterator[Series]:
    """`sums` is on the host by now. `dense` is fetched only if its list of bins ran out."""

    def moments(rows: _Rows) -> Moments:
        count, *others = sums.moments[rows.moments].tolist()
        found = Moments(int(count), *others) if count else Moments()
        return found if rows.higher or not count else found._replace(third=np.nan, fourth=np.nan)

    def histogram(row: int) -> Histogram:
        bins, counts = sums.bins[row], sums.counts[row]
        if counts[-1]:
            return Histogram.from_dense(jax.device_get(dense)[row])
        return Histogram(bins[counts > 0].astype(np.int64), counts[counts > 0].astype(np.int64))

    for kind, statuses, streams in zip(kinds, sums.statuses.tolist(), sums.streams, strict=True):
        yield kind(
            statuses,
            {name: moments(rows) for name, rows in streams},
            {name: histogram(rows.histogram) for name, rows in streams if rows.histogram is not None},
        )
