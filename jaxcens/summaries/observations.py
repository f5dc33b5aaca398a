"""What every study reports of its tests: their mean duration and failures."""

from typing import Any, ClassVar, Self

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.summaries.series import Context, Measures, Names, Replicated, Series
from jaxcens.summaries.sums import Moments

OBSERVED = "observed"
OF_THE_TEST = (Names("duration", OBSERVED), Names("failures", OBSERVED))


class Observations(Series):
    role, known_by = "observation", OBSERVED
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {"mean": "Mean"}

    @classmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        return {"moments": {OBSERVED: Moments.of(result.numbers[0][kept])}}

    @classmethod
    def of_values(cls, values: np.ndarray) -> Self:
        return cls([len(values)] + [0] * (len(Status) - 1), {OBSERVED: Moments.of(values)})

    def measures(self) -> Measures:
        return {"mean": self.moments[OBSERVED].average()}

    def is_precise(self, wanted: float) -> bool:
        return True
