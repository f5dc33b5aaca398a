"""Starting values, from the data alone."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.backend.reductions import max_down
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Domain, thresholds_of
from jaxcens.models.terms import Observed, total

# So many parameters are tried in every combination, while the others stand still.
_TOGETHER = 4
# As shares of the data's spread: how far below the first failure a threshold starts, and the least age.
_FIRST_GAP, _LEAST_AGE = 0.1, 1e-3


def _candidates(domain: Domain, typical: Array) -> list[Array]:
    """A parameter is usually a pure number, a time or a rate, or the logarithm of one."""
    log_time = jnp.log(typical)
    if domain.per_time:
        return [0.1 / typical, 1 / typical, -1 / typical]
    return [domain.constrain(u) for u in (jnp.zeros_like(log_time), log_time, -log_time)]


def _likeliest(family: type[Family], held: Known, names: list[str], data: Observed) -> dict[str, Array]:
    picks = np.array(list(itertools.product(range(3), repeat=len(names)))).T
    tried = {
        name: jnp.stack(_candidates(family.domains[name], data.summary.typical))[pick]
        for name, pick in zip(names, picks, strict=True)
    }
    score = total(family(**{**held, **tried}), jax.tree.map(lambda x: x[:, None], data))
    best = jnp.argmax(jnp.where(jnp.isfinite(score), score, -jnp.inf), axis=0)
    return {name: jnp.take_along_axis(values, best[None], 0)[0] for name, values in tried.items()}


def spread_of(data: Observed) -> Array:
    """How far the test went on after its first failure, or all of its length if that is nothing."""
    after = data.summary.last - data.summary.first
    return jnp.where(after > 0, after, data.summary.last)


def threshold_bound(data: Observed) -> Array:
    """Without a failure, nothing that the data can tell lies past their last time."""
    return jnp.minimum(data.first_failure, max_down(data.time))


def _with_a_threshold(family: Any, name: str, known: Known, data: Observed) -> dict[str, Array]:
    threshold = known[name] if name in known else threshold_bound(data) - _FIRST_GAP * spread_of(data)
    least = _LEAST_AGE * (max_down(data.time) - threshold)
    middle = data.time if data.lower is None else (jnp.maximum(data.lower, threshold) + data.time) / 2
    aged = Observed(jnp.maximum(middle - threshold, least), data.failed, data.leaving)
    guess = starting_values(family._twin, {key: x for key, x in known.items() if key != name}, aged)
    return guess if name in known else guess | {name: threshold}


def starting_values(family: type[Family], known: Known, data: Observed) -> dict[str, Array]:
    """The family's own guess, completed by the most likely combination of a few candidates."""
    for name in thresholds_of(family):
        return _with_a_threshold(family, name, known, data)
    summary, free = data.summary, [name for name in family.domains if name not in known]
    guess = {
        name: floating(value)
        for name, value in family.starting_values(summary, known).items()
        if name in free
    }
    missing = [name for name in free if name not in guess]
    guess |= {name: _candidates(family.domains[name], summary.typical)[0] for name in missing[_TOGETHER:]}
    for first in range(0, len(missing), _TOGETHER):
        guess |= _likeliest(family, {**known, **guess}, missing[first : first + _TOGETHER], data)
    return guess
