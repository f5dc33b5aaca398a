"""The highest likelihood under the hypothesis that a target has a given value."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, PyTree, Vector, epsilon, floating, static
from jaxcens.censoring.samples import Samples
from jaxcens.inference.delta import delta_method
from jaxcens.inference.mle import maximum
from jaxcens.inference.results import Fit
from jaxcens.inference.space import Space, known_in
from jaxcens.inference.strategy import Strategy
from jaxcens.inference.targets import Estimand, Target
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.status import Status, first_cause

# The penalty on the distance from the hypothesis, in standard errors, and its growth in each round.
_FIRST_PENALTY, _GROWTH, _LARGEST_PENALTY = 30.0, 4.0, 1e4
MOST_ROUNDS, _MOST_STEPS = 16, 100


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Restricted:
    """`model` and `data` are the part of the likelihood that bears on the target, and `fit` is its MLE.
    `at` maximises it under the hypothesis, where it is `log_likelihood`."""

    data: PyTree
    fit: Fit
    at: Any
    log_likelihood: Array
    status: Array
    model: Model = static()


class _Round(NamedTuple):
    number: Array
    point: Vector
    multiplier: Array
    penalty: Array
    distance: Array
    value: Array
    is_peak: Array


def bearing_on(target: Target, fit: Fit, sample: Samples) -> tuple[Model, Fit, Any]:
    """The part of the likelihood that the target depends on, its fit and its data."""
    model = model_of(type(fit.model))
    if fit.statuses is None or not (part := model.factor_around(sample, known_in(fit), target.reads())):
        return model, fit, sample
    # It is climbed once more, since the fit has no value for a parameter that has run off.
    guess, fitted = part.model.guess(part.known, part.model.observe(part.samples)), fit.model.parameters
    near = {name: jnp.where(jnp.isnan(fitted[name]), value, fitted[name]) for name, value in guess.items()}
    again = maximum(part.model, part.samples, part.known, Strategy(one_peak=True), near=near)
    status = first_cause(fit.about(target).status, again.status)
    return part.model, dataclasses.replace(again, status=status), part.samples


@jax.jit
def restricted(fit: Fit, samples: Samples, target: Estimand, value: Number) -> Restricted:
    """By the method of multipliers (Hestenes, 1969), from the MLE, so any target serves as it stands."""
    model, fit, samples = bearing_on(target, fit, samples)
    data = model.observe(samples)
    space = Space.of(model.kind, known_in(fit), model.time_unit(data))
    std_error, goal = delta_method(fit, target.unconstrained)[1], target.domain.unconstrain(floating(value))
    tolerance = epsilon() ** 0.3

    def distance_of(point: Vector) -> Array:
        return (target.unconstrained(space.model(point)) - goal) / std_error

    def next_round(old: _Round) -> _Round:
        def lagrangian(point: Vector) -> Array:
            distance = distance_of(point)
            penalty = distance * (old.multiplier + old.penalty / 2 * distance)
            return model.log_likelihood(space.model(point), data) - penalty

        ascent = maximise(lagrangian, old.point, _MOST_STEPS)
        distance, penalty = distance_of(ascent.point), jnp.minimum(_GROWTH * old.penalty, _LARGEST_PENALTY)
        multiplier, is_peak = old.multiplier + old.penalty * distance, ascent.outcome == Outcome.PEAK
        return _Round(old.number + 1, ascent.point, multiplier, penalty, distance, ascent.value, is_peak)

    start, zero = space.point(fit.model.parameters), floating(0)
    # A fit that does not exist has the distance NaN, and takes no round.
    distance = jnp.abs(distance_of(start)) + 1
    first = _Round(jnp.int32(0), start, zero, zero + _FIRST_PENALTY, distance, zero, jnp.bool_(False))
    last = lax.while_loop(
        lambda x: (x.number < MOST_ROUNDS) & (jnp.abs(x.distance) > tolerance), next_round, first
    )
    is_found = last.is_peak & (jnp.abs(last.distance) <= tolerance)
    status = first_cause(
        fit.status, (~jnp.isfinite(distance), Status.UNDEFINED), (~is_found, Status.NOT_CONVERGED)
    )
    return Restricted(data, fit, space.model(last.point), last.value, status, model)
