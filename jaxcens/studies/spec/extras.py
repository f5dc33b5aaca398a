"""The measures that a study must ask for: `extra`, and the efficiency against a `baseline`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxcens.errors import InputError, unknown
from jaxcens.requests.methods import find_method
from jaxcens.stages.method import Method
from jaxcens.summaries.catalogue import EXTRA_MEASURES
from jaxcens.summaries.estimates import EFFICIENCY, OF_FIELDS, Estimates
from jaxcens.words import plain


class Extras(NamedTuple):
    """`baseline` is an estimator's name."""

    measures: tuple[str, ...] = ()
    baseline: str | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        """Those of an estimate that they read, besides its value."""
        return tuple(field for name, field in OF_FIELDS.items() if name in self.measures)


def checked_extras(extra: Sequence[str], baseline: Any, methods: Iterable[Method]) -> Extras:
    measures = tuple(dict.fromkeys(plain(name).replace("-", "_") for name in extra))
    for name in set(measures) - set(EXTRA_MEASURES):
        if name == EFFICIENCY:
            raise InputError('efficiency needs a method to compare with. Write baseline = "mle" instead.')
        raise unknown("extra measure", name, EXTRA_MEASURES)
    if baseline is None:
        return Extras(measures)
    names = list(dict.fromkeys(method.name for method in methods if method.result_type is Estimates))
    try:
        name = baseline if baseline in names else find_method(baseline, "estimator").name
    except InputError:
        raise unknown("baseline", baseline, names) from None
    if name not in names:
        raise InputError(f"The baseline {name} is not among the estimators. Add it there.")
    return Extras(measures, name)
