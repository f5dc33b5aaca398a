"""Summaries of a stream of numbers that have a fixed size and can be merged."""

import operator
from typing import NamedTuple, Self

import numpy as np

# Counting has a fixed cost, so values are only listed until there are this many.
_WORTH_COUNTING = 65_536
_SIGN, _NONE = 1 << 15, np.zeros(0, np.int64)
BINS = 2 * _SIGN
_Z = 1.959963984540054


class Moments(NamedTuple):
    """The count, the mean, and the sums of the second to fourth powers about the mean."""

    n: int = 0
    mean: float = 0.0
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, higher: bool = False) -> Self:
        """The third and fourth powers, which only the errors of an sd or MSE need, are summed if `higher`."""
        if not values.size:
            return cls()
        mean = values.mean(dtype=np.float64)
        offsets = np.subtract(values, mean, dtype=np.float64)
        # einsum, unlike BLAS, adds in an order that does not depend on the number of threads.
        if not higher:
            return cls(values.size, float(mean), float(np.einsum("i,i", offsets, offsets)), np.nan, np.nan)
        squares = offsets * offsets
        third, fourth = np.einsum("i,i", squares, offsets), np.einsum("i,i", squares, squares)
        return cls(values.size, float(mean), float(squares.sum()), float(third), float(fourth))

    def about(self, centre: float) -> tuple[float, float, float]:
        """The sums of the second to fourth powers about another point."""
        shift = self.mean - centre
        # A float's power raises an error on overflow, where a product gives inf.
        square = shift * shift
        return (
            self.second + self.n * square,
            self.third + 3 * shift * self.second + self.n * square * shift,
            self.fourth + 4 * shift * self.third + 6 * square * self.second + self.n * square * square,
        )

    def merged(self, other: "Moments") -> "Moments":
        if not (self.n and other.n):
            return self if self.n else other
        count = self.n + other.n
        mean = self.mean * (self.n / count) + other.mean * (other.n / count)
        return Moments(count, mean, *map(operator.add, self.about(mean), other.about(mean)))

    def _error_of_mean(self, squares: float) -> float:
        return float(np.sqrt(max(squares, 0) / (self.n - 1) / self.n)) if self.n > 1 else np.nan

    def average(self) -> tuple[float, float]:
        """The mean and its standard error. The methods below give such pairs too."""
        return self.mean if self.n else np.nan, self._error_of_mean(self.second)

    def mean_square(self, centre: float = 0.0) -> tuple[float, float]:
        if not self.n:
            return np.nan, np.nan
        second, _, fourth = self.about(centre)
        return float(second / self.n), self._error_of_mean(fourth - second * second / self.n)

    def deviation(self) -> tuple[float, float]:
        correction = self.n / (self.n - 1) if self.n > 1 else np.nan
        variance, error = self.mean_square(self.mean)
        return square_root(variance * correction, error * correction)


def square_root(value: float, error: float) -> tuple[float, float]:
    return float(np.sqrt(value)), float(error / (2 * np.sqrt(value))) if value else error


class Histogram(NamedTuple):
    """Counts in bins whose width is under 0.8% of their distance from zero: 128 for each power of two.

    A value's bin is the top 16 bits of its float32 form. Only occupied bins are kept. `listed` has the bins
    of values that are not yet in the counts.
    """

    bins: np.ndarray
    counts: np.ndarray
    listed: tuple[np.ndarray, ...] = ()

    @classmethod
    def from_dense(cls, dense: np.ndarray) -> Self:
        bins = np.flatnonzero(dense > 0)
        return cls(bins, dense[bins].astype(np.int64))

    @classmethod
    def of(cls, values: np.ndarray, unit: float = 1.0) -> "Histogram":
        scaled = np.multiply(values, 1 / unit, out=np.empty(len(values), np.float32), casting="same_kind")
        bins = scaled.view(np.uint32) >> 16
        if len(bins) >= _WORTH_COUNTING // 2:
            return cls.from_dense(np.bincount(bins))
        return cls(_NONE, _NONE, (bins.astype(np.uint16),))

    def counted(self) -> "Histogram":
        dense = np.bincount(np.concatenate([_NONE, *self.listed]), minlength=BINS)
        np.add.at(dense, self.bins, self.counts)
        return self.from_dense(dense)

    def merged(self, other: "Histogram") -> "Histogram":
        both = self._replace(listed=self.listed + other.listed)
        if len(other.bins):
            both = Histogram(
                np.append(self.bins, other.bins), np.append(self.counts, other.counts), both.listed
            )
        return both.counted() if len(both.bins) + sum(map(len, both.listed)) > _WORTH_COUNTING else both

    def absolute(self) -> "Histogram":
        bins, counts, _ = self.counted()
        return self.from_dense(np.bincount(bins % _SIGN, counts))

    def median(self) -> tuple[float, float]:
        """The median, and its standard error from the order statistics that bound it at 95%."""
        return self.counted()._median()

    def _median(self) -> tuple[float, float]:
        if not (total := int(self.counts.sum())):
            return np.nan, np.nan
        inner, outer = (
            ((self.bins + step) << 16).astype(np.uint32).view(np.float32).astype(float) for step in (0, 1)
        )
        # The bin at zero holds exact zeros, and the last bin holds overflow.
        outer = np.where((self.bins % _SIGN == 0) | np.isinf(inner), inner, outer)
        order = np.argsort(inner + outer, kind="stable")
        low, high, counts = (
            np.minimum(inner, outer)[order],
            np.maximum(inner, outer)[order],
            self.counts[order],
        )
        reached = np.cumsum(counts)

        def at(rank: float) -> float:
            ranks = np.clip([np.floor(rank), np.ceil(rank)], 0, total - 1)
            index = np.searchsorted(reached, ranks, side="right")
            values = high[index] - (high[index] - low[index]) * (reached[index] - ranks - 0.5) / counts[index]
            return float(values[0] + (rank % 1) * (values[1] - values[0]))

        middle, reach = (total - 1) / 2, _Z * np.sqrt(total) / 2
        return at(middle), (at(middle + reach) - at(middle - reach)) / (2 * _Z) if total > 1 else np.nan
