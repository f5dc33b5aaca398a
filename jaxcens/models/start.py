"""Starting values, from the data alone."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.backend.reductions import max_down
from jaxcens.families.axis import is_real
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import End, ends_of, thresholds_of
from jaxcens.families.time_scale import locations
from jaxcens.models.mixtures import mixture_starts
from jaxcens.models.terms import Observed, total

# So many parameters are tried in every combination, while the others stand still.
_TOGETHER = 4
# As shares of the data's spread: how far below the first failure a threshold starts, and the least age.
_FIRST_GAP, _LEAST_AGE = 0.1, 1e-3


def _candidates(family: type[Family], name: str, data: Observed) -> list[Array]:
    """A parameter is usually a pure number, a time or a rate, or the logarithm of one."""
    domain, summary = family.domains[name], data.summary
    typical = summary.deviation if is_real(family) else summary.typical
    if name in locations(family):
        return [summary.centre, summary.centre - typical, summary.centre + typical]
    log_time = jnp.log(typical)
    if domain.per_time:
        return [0.1 / typical, 1 / typical, -1 / typical]
    return [domain.constrain(u) for u in (jnp.zeros_like(log_time), log_time, -log_time)]


def _likeliest(family: type[Family], held: Known, names: list[str], data: Observed) -> dict[str, Array]:
    picks = np.array(list(itertools.product(range(3), repeat=len(names)))).T
    tried = {
        name: jnp.stack(_candidates(family, name, data))[pick]
        for name, pick in zip(names, picks, strict=True)
    }
    return _best_of(family, held, tried, data)


def _best_of(family: type[Family], held: Known, tried: Known, data: Observed) -> dict[str, Array]:
    """`tried` has the candidates down a first axis."""
    score = total(family(**{**held, **tried}), jax.tree.map(lambda x: x[:, None], data))
    best = jnp.argmax(jnp.where(jnp.isfinite(score), score, -jnp.inf), axis=0)
    return {name: jnp.take_along_axis(values, best[None], 0)[0] for name, values in tried.items()}


def spread_of(data: Observed) -> Array:
    """How far the test went on after its first failure, or all of its length if that is nothing."""
    after = data.summary.last - data.summary.first
    return jnp.where(after > 0, after, data.summary.last)


def bound_of(end: End, data: Observed) -> Array:
    """Without a failure, nothing that the data can tell lies past their last time."""
    return data.last_alive if end.side > 0 else jnp.minimum(data.first_failure, max_down(data.time))


def natural_sizes(family: type[Family], data: Observed) -> dict[str, Array]:
    """An end has its bound, and a location one over the data's deviation."""
    bounds = {name: bound_of(end, data) for name, end in ends_of(family).items()}
    return bounds | dict.fromkeys(locations(family), 1 / data.summary.deviation)


def _first_guess(end: End, data: Observed) -> Array:
    # An upper end starts past every interval, so that none of them is impossible.
    bound = max_down(data.time) if end.side > 0 else bound_of(end, data)
    return end.beside(bound, _FIRST_GAP * end.gap_unit(bound, spread_of(data)))


def _with_a_threshold(family: Any, name: str, known: Known, data: Observed) -> dict[str, Array]:
    threshold = known[name] if name in known else _first_guess(family.domains[name], data)
    least = _LEAST_AGE * (max_down(data.time) - threshold)
    middle = data.time if data.lower is None else (jnp.maximum(data.lower, threshold) + data.time) / 2
    aged = Observed(jnp.maximum(middle - threshold, least), data.failed, data.leaving)
    guess = starting_values(family._twin, {key: x for key, x in known.items() if key != name}, aged)
    return guess if name in known else guess | {name: threshold}


def starting_values(family: type[Family], known: Known, data: Observed) -> dict[str, Array]:
    """The family's own guess, completed by the most likely combination of a few candidates."""
    for name in thresholds_of(family):
        return _with_a_threshold(family, name, known, data)
    if ends := {name: _first_guess(end, data) for name, end in ends_of(family).items() if name not in known}:
        return starting_values(family, {**known, **ends}, data) | ends
    if family._parts:
        return _best_of(family, known, mixture_starts(family, known, data, starting_values), data)
    summary, free = data.summary, [name for name in family.domains if name not in known]
    guess = {
        name: floating(value)
        for name, value in family.starting_values(summary, known).items()
        if name in free
    }
    missing = [name for name in free if name not in guess]
    guess |= {name: _candidates(family, name, data)[0] for name in missing[_TOGETHER:]}
    for first in range(0, len(missing), _TOGETHER):
        guess |= _likeliest(family, {**known, **guess}, missing[first : first + _TOGETHER], data)
    return guess
