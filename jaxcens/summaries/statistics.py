"""Any number of a replication, summed as its mean, standard deviation and median."""

from typing import Any, ClassVar

import numpy as np

from jaxcens.summaries.series import Context, Measures, Replicated, Series
from jaxcens.summaries.sums import Histogram, Moments

# The widest that a bin of a histogram is, as a share of its distance from zero.
_BIN = 1 / 128


class Statistics(Series):
    role, known_by = "statistic", "value"
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {"mean": "Mean", "sd": "Standard deviation", "median": "Median"}

    @classmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        values = result.numbers[0][kept]
        return {
            "moments": {"value": Moments.of(values, higher=True), "fractional": Moments.of(values % 1 != 0)},
            "histograms": {"value": Histogram.of(values)},
            "extreme": cls.most_extreme(values, kept, context.first),
        }

    def measures(self) -> Measures:
        values = self.moments["value"]
        return {"mean": values.average(), "sd": values.deviation(), "median": self._median()}

    def _median(self) -> tuple[float, float]:
        median, error = self.histograms["value"].median()
        mean, spread = self.moments["value"].mean, self.moments["value"].deviation()[0]
        width = _BIN * abs(median)
        if self.moments["fractional"].mean == 0 and width < 1:
            # A whole number lies at the inner end of its bin.
            return float(np.trunc(median)), error
        if spread < 2 * width:
            # The bins cannot resolve so narrow a statistic. A median is never further than sd from the mean.
            return float(np.clip(median, mean - spread, mean + spread)), min(width / 2, spread)
        return median, error

    def is_precise(self, wanted: float) -> bool:
        """Whether its mean is known to this share of its root mean square."""
        values = self.moments["value"]
        return values.average()[1] <= wanted * np.sqrt(values.mean_square()[0])

    def typical_error(self) -> float:
        return float(np.nan_to_num(self.histograms["value"].absolute().median()[0]))
