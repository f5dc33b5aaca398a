"""Any number of a replication, summed as its mean, standard deviation and median."""

from typing import ClassVar

import numpy as np

from jaxcens.summaries.series import Context, Measures, Replicated, Series, Stream, Summands

# The widest that a bin of a histogram is, as a share of its distance from zero.
_BIN = 1 / 128


class Statistics(Series):
    role, known_by = "statistic", "value"
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {"mean": "Mean", "sd": "Standard deviation", "median": "Median"}

    @classmethod
    def summands(cls, result: Replicated, context: Context) -> Summands:
        (values,) = result.numbers
        value = Stream(values, higher=True, is_binned=True)
        return Summands({"value": value, "fractional": Stream(values % 1 != 0)}, values)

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
        return bool(values.average()[1] <= wanted * np.sqrt(values.mean_square()[0]))

    def typical_error(self) -> float:
        return float(np.nan_to_num(self.histograms["value"].absolute().median()[0]))
