"""Maximum likelihood and maximum product of spacings."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.sample import Sample
from jaxcens.families.family import Family, Known
from jaxcens.inference.likelihood import Observed, as_arrays, observe, observed, removal_counts, total
from jaxcens.inference.problem import Criterion
from jaxcens.inference.results import Fit, check_single
from jaxcens.inference.search import Effort, Found, search
from jaxcens.inference.space import Space, checked_known, free_names, known_in
from jaxcens.inference.status import Status, first_cause, only_if_ok
from jaxcens.numerics.arrays import epsilon
from jaxcens.numerics.lanes import lanewise
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.reductions import sum_down
from jaxcens.numerics.small_algebra import along, expand, factorise, negated


def mle(family: type[Family], sample: Sample, known: Known | None = None) -> Fit:
    """The parameters that maximise `log_likelihood`, with the inverse of the observed information.

    `known` holds parameters fixed. Newton's method starts from the data, and the highest peak is sought
    unless the family has `one_peak`. L-BFGS takes what is left unsettled. Unless `status` is OK the free
    parameters are NaN. The result is differentiable in the sample and in `known`, by the implicit
    function theorem.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print(f"{fit.lifetime.rate:.2f} {fit.covariance[0, 0]:.5f} {jc.Status(int(fit.status))}")
    0.25 0.03125 ok
    """
    return maximum(family, as_arrays(sample), checked_known(family, known), Effort.LBFGS)


def mps(family: type[Family], sample: Sample, known: Known | None = None) -> Fit:
    """The parameters that maximise Σ log(F(Xᵢ) − F(Xᵢ₋₁)) + Σ censoredᵢ·log S(tᵢ).

    The spacings run from F = 0 to F = 1, and a tied failure contributes its density. The sample must
    be sorted by time. `covariance`, of shape (k, k), inverts this criterion's curvature.

    >>> import jaxcens as jc
    >>> fit = jc.mps(jc.Exponential, jc.Sample(time=[1.0], failed=[1], censored=[0]))
    >>> print(f"{fit.lifetime.cdf(1.0):.2f}")
    0.50
    """
    return maximum(family, as_arrays(sample), checked_known(family, known), Effort.LBFGS, log_spacings)


def removal_mle(sample: Sample) -> Fit:
    """The binomial removal probability: p̂ = Σ removed / Σ removable, with variance p̂(1 − p̂)/Σ removable.

    At p̂ = 0 or 1 the estimate stands, and the (1, 1) covariance is NaN.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 3], removed=[1, 0], removable=[4, 0])
    >>> print(jc.removal_mle(sample).model.p)
    0.25
    """
    removed, spared = removal_counts(sample)
    trials = removed + spared
    status = first_cause((sample.failures == 0, Status.NO_FAILURES), (trials == 0, Status.UNDEFINED))
    law = Binomial(only_if_ok(status, removed / trials))
    variance = jnp.where(removed * spared > 0, law.p * (1 - law.p) / trials, jnp.nan)
    height = law.log_kernel(removed, spared)
    return Fit(law, variance[None, None], status, height, jnp.int8(-1), jnp.bool_(False), ("p",))


def log_spacings(lifetime: Family, data: Observed) -> Array:
    reached = lax.cummax(jnp.where(data.failed > 0, data.time, 0), axis=0)
    previous = jnp.concatenate([jnp.zeros_like(reached[:1]), reached[:-1]])
    hazard = lifetime.cumulative_hazard(data.time)
    before = jnp.where(
        previous > 0, lifetime.cumulative_hazard(jnp.where(previous > 0, previous, data.time)), 0
    )
    spaced = (data.failed > 0) & (data.time > previous * (1 + epsilon() ** 0.5))
    spacing = jnp.where(spaced, log1mexp(jnp.where(spaced, hazard - before, 1)) - before, 0)
    ties = data.failed - spaced
    tied = jnp.where(ties > 0, ties * lifetime.log_density(data.time), 0)
    final = lifetime.cumulative_hazard(reached[-1])
    return sum_down(spacing + tied - (data.leaving - data.failed) * hazard) - final


def _covariance(
    family: type[Family], criterion: Criterion, values: Known, known: Known, data: Observed
) -> Array:
    # Where the gradient is zero, the information transforms by the slopes of the coordinates alone.
    space = Space.of(family, known, lax.stop_gradient(data.sketch.last))
    point = space.point(values)
    hessian = expand(jax.jit(lambda point: criterion(space.model(point), data)), point)[2]
    slopes = jnp.exp(jnp.stack(jnp.broadcast_arrays(*space.log_slopes(point))))
    return factorise(negated(hessian)).inverse() * slopes[:, None] * slopes[None, :]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _locate(
    family: type[Family], effort: Effort, criterion: Criterion, one_peak: bool, known: Known, columns: Any
) -> Found:
    def on_lanes(known: Known, columns: Any) -> Found:
        return search(family, known, observe(*columns), effort, criterion, one_peak)

    return lanewise(on_lanes)(known, columns)


@_locate.defjvp
def _locate_jvp(
    family: type[Family], effort: Effort, criterion: Criterion, one_peak: bool, primals: Any, tangents: Any
) -> Any:
    """The score stays zero as the inputs move, so d(estimate) = covariance · d(score)."""
    found = _locate(family, effort, criterion, one_peak, *primals)
    free = free_names(family, primals[0])

    def score(known: Known, columns: Any) -> Array:
        def value(natural: Any) -> Array:
            return criterion(family(**known, **dict(zip(free, natural, strict=True))), observe(*columns))

        return jnp.stack(
            [along(value, i)([found.values[name] for name in free])[1] for i in range(len(free))]
        )

    covariance = _covariance(family, criterion, found.values, primals[0], observe(*primals[1]))
    shift = covariance @ jax.jvp(score, primals, tangents)[1]
    unmoved = np.zeros((), jax.dtypes.float0)
    return found, Found(dict(zip(free, shift, strict=True)), unmoved, unmoved, unmoved)  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=(0, 3, 4, 5))
def maximum(
    family: type[Family],
    sample: Sample,
    known: Known,
    effort: Effort,
    criterion: Criterion = total,
    one_peak: bool = False,
) -> Fit:
    """`one_peak` says of these samples what a family's own `one_peak` says of all."""
    found = _locate(family, effort, criterion, one_peak or family.one_peak, known, tuple(sample[:3]))
    values = {name: only_if_ok(found.status, value) for name, value in found.values.items()}
    covariance = lanewise(
        lambda values, known, columns: _covariance(family, criterion, values, known, observe(*columns))
    )
    lifetime = family(**known, **values)
    return Fit(
        model=lifetime,
        covariance=covariance(values, known, tuple(sample[:3])),
        status=found.status,
        log_likelihood=total(lifetime, observed(sample)),
        limit=found.limit,
        several_peaks=found.several_peaks,
        free=free_names(family, known),
        by_spacings=criterion is log_spacings,
    )


def as_mle(fit: Fit, sample: Sample) -> Fit:
    """The MLE of `sample`, for the methods that stand on it, whichever fit they are handed."""
    check_single(fit.status)
    return mle(type(fit.model), sample, known_in(fit)) if fit.by_spacings else fit
