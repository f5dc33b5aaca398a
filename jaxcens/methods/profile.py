"""Profile-likelihood intervals for any target."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, Vector, epsilon, floating, is_concrete, select
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import AnySample, Samples, as_arrays
from jaxcens.defaults import LEVEL
from jaxcens.errors import InputError
from jaxcens.families.ends import frozen_where
from jaxcens.families.parameters import REAL
from jaxcens.inference.delta import delta_method, normal_multiple
from jaxcens.inference.mle import as_mle
from jaxcens.inference.restricted import bearing_on
from jaxcens.inference.results import Fit, Interval, checked_interval
from jaxcens.inference.space import Space, known_in
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Estimand, Target
from jaxcens.inference.zero_counts import likelihood_in_the_counts
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.newton import maximise
from jaxcens.numerics.own_derivatives import at_the_root, moving_as
from jaxcens.numerics.status import Status
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import MLE, Cost
from jaxcens.stages.method import IntervalMethod

_STIFFNESS = 100.0
_MOST_STEPS = 40


class _End(NamedTuple):
    """The search for both ends. Distances are from the estimate, in about standard errors."""

    anchor: Array
    inside: Array
    outside: Array
    point: Vector
    distance: Array
    done: Array
    rest: Vector


def profile_interval(
    fit: Fit, sample: AnySample | TargetLike, target: TargetLike | None = None, level: Number = LEVEL
) -> Interval:
    """The values g of a target with 2·(ℓ̂ − max{ℓ(θ) : target(θ) = g}) ≤ z², as two scalars.

    `fit` is the MLE of `sample`. Where the likelihood never falls that far, the end is the edge of
    the target's range, such as inf. The ends are differentiable in the sample, `known` and the level.
    A fit that comes straight from `mle` knows its sample, which may then be left out.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> print("{:.3f} to {:.3f}".format(*jc.profile_interval(jc.mle(jc.Exponential, sample), sample, "rate")))
    0.042 to 0.772
    """
    if not isinstance(sample, Sample | Samples):
        if is_concrete(target) or isinstance(target, Array):
            target, level = None, target
        if target is not None:
            raise InputError(f"sample must be a jc.Sample or jc.Samples, not {str(sample)[:40]!r}.")
        sample, target = fit.remembered_sample, sample
    if target is None:
        raise InputError("Give the target too, such as 'mean', after the sample.")
    samples = as_arrays(sample)
    given = as_mle(fit, samples), samples, as_target(target, type(fit.model)), level
    found, points, is_inner = _profile(*lax.stop_gradient(given))
    lower, upper = moving_as(jnp.stack(found[:2]), _implicit_ends, *given, points, is_inner)
    return Interval(lower, upper, found.status)


@jax.jit
def _implicit_ends(
    fit: Fit, sample: Samples, target: Estimand, level: Number, points: Vector, is_inner: Array
) -> Array:
    """At each end the likelihood has fallen by z²/2, and its gradient is parallel to the target's."""
    model, fit, sample = bearing_on(target, fit, sample)
    time_unit = lax.stop_gradient(model.time_unit(model.observe(sample)))

    def one_end(point: Vector, is_inner: Array) -> Array:
        best, data, goal, z = frozen_where(~is_inner, (fit.model, sample, target, normal_multiple(level)))
        space = Space.of(
            model.kind, {k: v for k, v in best.parameters.items() if k not in fit.free}, time_unit
        )

        def fall(point: Vector) -> Array:
            return likelihood_in_the_counts(model, best, data) - likelihood_in_the_counts(
                model, space.model(point), data
            )

        def gradients(point: Vector) -> tuple[Array, Array]:
            of_the_target = partials(lambda point: goal.unconstrained(space.model(point)), point)
            return jnp.stack(partials(fall, point)), jnp.stack(of_the_target)

        def conditions(unknowns: Array) -> Array:
            *point, multiplier = unknowns
            of_the_fall, of_the_target = gradients(point)
            return jnp.append(of_the_fall - multiplier * of_the_target, fall(point) - z**2 / 2)

        of_the_fall, of_the_target = gradients(point)
        multiplier = jnp.sum(of_the_fall * of_the_target) / jnp.sum(of_the_target**2)
        *point, _ = at_the_root(conditions, jnp.stack([*point, multiplier]))
        return jnp.where(is_inner, goal(space.model(point)), 0)

    return jax.vmap(one_end)(points, is_inner)


@jax.jit
def _profile(fit: Fit, sample: Samples, target: Estimand, level: Number) -> tuple[Interval, Vector, Array]:
    """With the points at which the two ends lie, and whether each is inside the target's range."""
    model, fit, sample = bearing_on(target, fit, sample)
    data = model.observe(sample)

    def log_likelihood(at: Any) -> Array:
        return model.log_likelihood_at_each(at, data)

    space = Space.of(model.kind, known_in(fit), model.time_unit(data))
    centre, std_error = delta_method(fit, target.unconstrained)
    unbounded = target.domain.ends == REAL.ends
    unit = std_error if unbounded else jnp.minimum(std_error, 1 + jnp.abs(centre) / 4)
    reach = 1e3 if unbounded else (-jnp.log(epsilon()) + jnp.abs(centre)) / unit
    side, wanted = floating([-1, 1]), normal_multiple(level)

    def distance_of(point: Vector) -> Array:
        return side * (target.unconstrained(space.model(point)) - centre) / unit

    # A spring pulls the target towards an anchor. Wherever the fit comes to rest is a point of the
    # profile, and the spring's tension is the profile's slope there. No reparametrisation is needed.
    def refine(state: tuple[Array, _End]) -> tuple[Array, _End]:
        count, old = state

        def pulled(point: Vector) -> Array:
            return (
                log_likelihood(space.model(point)) - _STIFFNESS / 2 * (distance_of(point) - old.anchor) ** 2
            )

        rest = maximise(pulled, old.point, 60)
        distance = distance_of(rest.point)
        tension = _STIFFNESS * (old.anchor - distance)
        root = jnp.sqrt(2 * jnp.maximum(fit.log_likelihood - log_likelihood(space.model(rest.point)), 0))
        within = root < wanted
        inside, outside = (
            jnp.where(within, old.anchor, old.inside),
            jnp.where(within, old.outside, old.anchor),
        )
        aim = distance + (wanted - root) * root / tension
        newton = aim + tension / _STIFFNESS
        farthest = jnp.minimum(outside, 2 * inside + 2)
        fallback = jnp.where(jnp.isinf(outside), farthest, (inside + outside) / 2)
        found = (jnp.abs(root - wanted) < epsilon() ** 0.35) & (tension > 0)
        new = _End(
            anchor=jnp.where((newton > inside) & (newton < farthest), newton, fallback),
            inside=inside,
            outside=outside,
            point=select(within, rest.point, old.point),
            distance=jnp.where(found, aim, jnp.where(inside > reach, jnp.inf, distance)),
            done=found | (inside > reach),
            rest=rest.point,
        )
        return count + 1, select(old.done, old, new)

    zero = jnp.zeros_like(side)
    start = [u + zero for u in space.point(fit.model.parameters)]
    first = _End(
        zero + wanted, zero, zero + jnp.inf, start, zero + jnp.nan, ~jnp.isfinite(zero + centre + unit), start
    )
    _, ends = lax.while_loop(lambda s: (s[0] < _MOST_STEPS) & ~s[1].done.all(), refine, (jnp.int32(0), first))
    lower, upper = target.domain.constrain(centre + side * unit * ends.distance)
    interval = checked_interval(lower, upper, fit.status, (~ends.done.all(), Status.NOT_CONVERGED))
    return interval, ends.rest, jnp.isfinite(ends.distance)


class Profile(IntervalMethod):
    word = "profile"
    needs = frozenset({MLE})
    takes_base = False

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return _profile(test.read(MLE), test.sample, target, level)[0]

    def cost(self, before: Cost, analysis: Analysis) -> Cost:
        return before.plus(_MOST_STEPS * before.slots * len(analysis.entries), 2 * before.width)
