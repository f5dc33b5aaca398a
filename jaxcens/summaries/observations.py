"""What every study reports of its tests: their mean duration and failures."""

from typing import ClassVar

from jaxcens.summaries.series import Context, Measures, Names, Replicated, Series, Stream, Summands

OBSERVED = "observed"
OF_THE_TEST = (Names("duration", OBSERVED), Names("failures", OBSERVED))


class Observations(Series):
    role, known_by = "observation", OBSERVED
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {"mean": "Mean"}

    @classmethod
    def summands(cls, result: Replicated, context: Context) -> Summands:
        return Summands({OBSERVED: Stream(result.numbers[0])})

    def measures(self) -> Measures:
        return {"mean": self.moments[OBSERVED].average()}

    def is_precise(self, wanted: float) -> bool:
        return True
