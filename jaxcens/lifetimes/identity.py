"""What a user's family computes, as a digest."""

from typing import Any

import numpy as np

from jaxcens.backend.programs import notice, program_digest
from jaxcens.families.family import OF_TIME, Family, is_ours
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.lifetimes.model import families_in, is_model
from jaxcens.numerics.formulas import as_written

_OF_ONE_NUMBER = (*OF_TIME, "quantile")
_TIMES = np.array([0.37, 1.9])
_OF_NOTHING = ("log_mean", "mean", "multiplier_power")


def example(family: Any) -> Any:
    """A model with middling parameters."""
    return family(**{name: domain.middling for name, domain in family.domains.items()})


def _digest(family: type[Family]) -> str | None:
    """The same for two families only if they compute the same. None if a trace cannot show that."""
    own = [name for name in (*_OF_ONE_NUMBER, *_OF_NOTHING) if not is_ours(getattr(family, name))]
    ours = [base.__name__ for base in family.__mro__ if is_ours(base)]
    declared = [
        own,
        ours,
        family.domains,
        family.multiplier,
        family.one_peak,
        [x.name for x in family.limits],
    ]

    def everything(life: Family, t: Any, slots: Any) -> Any:
        values = [getattr(life, name)(*([t] if name in _OF_ONE_NUMBER else [])) for name in own]
        start = family.starting_values(SummaryStatistics(slots, slots, slots), {})
        return values, start, np.frombuffer(repr(declared).encode(), np.uint8)

    with as_written():
        return program_digest(family.__name__, everything, example(family), _TIMES, _TIMES)


def is_built_in(family: Any) -> bool:
    """Whether a family or a model holds none of a user's code."""
    return all(map(is_ours, families_in(family)))


def refresh(family: Any) -> str | None:
    """A user's family's digest, once no code compiled for an earlier meaning of it can be used again."""
    if is_model(family) or getattr(family, "_parts", None):
        digests = [refresh(each) for each in families_in(family) if not (is_ours(each) or each._parts)]
        return None if None in digests else "".join(map(str, digests)) or None
    if getattr(family, "_twin", None):
        return refresh(family._twin)
    is_own = issubclass(family, Family) and not is_ours(family)
    return notice(family, None, _digest(family)) if is_own else None
