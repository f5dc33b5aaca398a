"""The fit that maximises a criterion, such as the likelihood, for any model."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, PyTree, floating
from jaxcens.backend.blame import blamed, one_number
from jaxcens.backend.hoisting import hoisted
from jaxcens.backend.lanes import lanewise
from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.samples import AnySample, Samples, as_arrays
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import ends_of
from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.inference.factorised import joined
from jaxcens.inference.results import Fit, check_single
from jaxcens.inference.search import Found, search
from jaxcens.inference.space import Space, checked_known, in_free, known_in
from jaxcens.inference.strategy import THOROUGH, Effort, Strategy
from jaxcens.inference.zero_counts import likelihood_in_the_counts
from jaxcens.lifetimes.identity import example
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model
from jaxcens.models.penalised import Penalised
from jaxcens.numerics.derivatives import expand, partials
from jaxcens.numerics.small_algebra import factorise, matmul, negated
from jaxcens.numerics.status import only_if_ok

Life = TypeVar("Life", bound=Family)
_PENALISED = Criterion("penalised mle", Penalised.penalised_likelihood, Penalised, like_likelihood=False)


def mle(
    family: type[Life],
    sample: AnySample,
    known: Known | None = None,
    *,
    penalty: Callable[[Life], Number] | None = None,
) -> Fit[Life]:
    """The parameters that maximise `log_likelihood`, with the inverse of the observed information.

    `known` holds parameters fixed. Newton's method starts from the data, and the highest peak is sought
    unless the family has `one_peak`. L-BFGS takes what is left unsettled. Unless `status` is OK the free
    parameters are NaN. The result is differentiable in the sample and in `known`, by the implicit
    function theorem.

    With a `penalty` it maximises ℓ(θ) − penalty(lifetime), and is differentiable in what that function reads
    too. `covariance`, of shape (k, k), then inverts the penalised Hessian, and `log_likelihood` is still ℓ.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print(f"{fit.lifetime.rate:.2f} {fit.covariance[0, 0]:.5f} {jc.Status(int(fit.status))}")
    0.25 0.03125 ok
    """
    model, samples, known = model_of(family), as_arrays(sample), checked_known(family, known)
    if penalty is None:
        return maximum(model, samples, known).made_from(samples)
    with blamed("penalty", penalty):
        function, values = hoisted(
            lambda life: one_number(penalty(life)), jax.tree.map(floating, example(family))
        )
    return maximum(
        Penalised(family, model, function), (samples, values), known, THOROUGH, _PENALISED
    ).made_from(samples)


def removal_mle(sample: AnySample) -> Fit[Binomial]:
    """The binomial removal probability: p̂ = Σ removed / Σ removable, with variance p̂(1 − p̂)/Σ removable.

    At p̂ = 0 or 1 the estimate stands, and the (1, 1) covariance is NaN.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 3], removed=[1, 0], removable=[4, 0])
    >>> print(jc.removal_mle(sample).model.p)
    0.25
    """
    return maximum(model_of(Binomial), as_arrays(sample), {})


def _inverse_hessian(model: Model, criterion: Criterion, values: Known, known: Known, data: PyTree) -> Array:
    # Where the gradient is zero, the Hessian transforms by the slopes of the coordinates alone.
    space = Space.of(model.kind, known, lax.stop_gradient(model.time_unit(data)))
    point = space.point(values)
    hessian = expand(jax.jit(lambda point: criterion.value(model, space.model(point), data)), point)[2]
    jacobians = jnp.exp(jnp.stack(jnp.broadcast_arrays(*space.log_jacobians(point))))
    return factorise(negated(hessian)).inverse() * jacobians[:, None] * jacobians[None, :]


@partial(jax.jit, static_argnums=(0, 1))
def _covariance(model: Model, criterion: Criterion, values: Known, known: Known, sample: Samples) -> Array:
    data = model.observe(sample)
    if not criterion.has_errors or (criterion == LIKELIHOOD and model.corner(values)):
        return jnp.full((len(values), len(values), *jnp.shape(sum(values.values()))), jnp.nan)
    if criterion.covariance is None:
        covariance = _inverse_hessian(model, criterion, values, known, data)
    else:
        covariance = criterion.covariance(model, model.kind(**known, **values), model.free(known), data)
    for name in ends_of(model.kind).keys() & values.keys():
        # On the boundary the Hessian says nothing.
        covariance = jnp.where(values[name] == model.time_unit(data)[name], jnp.nan, covariance)
    if criterion == LIKELIHOOD and (end := model.peak_at_an_end(model.kind(**known, **values), data)):
        covariance = jnp.where(end[0], jnp.nan, covariance)
    return covariance


@partial(jax.jit, static_argnums=(0, 1, 2))
def _search_lanes(
    model: Model, strategy: Strategy, criterion: Criterion, known: Known, sample: Samples, near: Known | None
) -> Found:
    return search(model, known, model.observe(sample), strategy, criterion, near)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _locate(
    model: Model, strategy: Strategy, criterion: Criterion, known: Known, sample: Samples, near: Known | None
) -> Found:
    number, code = jax.ShapeDtypeStruct((), jnp.result_type(float)), np.int8(0)
    like = Found(dict.fromkeys(model.free(known), number), code, code, np.False_)  # type: ignore[arg-type]
    return lanewise(partial(_search_lanes, model, strategy, criterion), like)(known, sample, near)


def _shift_with_ends(
    model: Model, score: Callable[..., Array], values: Known, inputs: Any, tangents: Any
) -> Array:
    """An end that has met the data stays with them, and the score of the other parameters stays zero."""
    free = model.free(inputs[0])

    def conditions(point: Array, known: Known, sample: Any) -> Array:
        bounds = model.time_unit(model.observe(sample))
        each = list(score(known, sample, dict(zip(free, point, strict=True))))
        for index, name in enumerate(free):
            if name in ends_of(model.kind):
                each[index] = jnp.where(
                    values[name] == bounds[name], point[index] - bounds[name], each[index]
                )
        return jnp.stack(each)

    point = jnp.stack([values[name] for name in free])
    change = jax.jvp(partial(conditions, point), inputs, tangents)[1]
    return -matmul(jnp.linalg.inv(jax.jacfwd(conditions)(point, *inputs)), change)


@_locate.defjvp
def _locate_jvp(model: Model, strategy: Strategy, criterion: Criterion, primals: Any, tangents: Any) -> Any:
    """The score stays zero as the inputs move, so d(estimate) = d(score)/Hessian."""
    (known, sample, _), found = primals, _locate(model, strategy, criterion, *primals)
    free = model.free(known)

    def score(known: Known, sample: Any, values: Known = found.values) -> Array:
        def value(at: Any) -> Array:
            if criterion == LIKELIHOOD:
                return likelihood_in_the_counts(model, at, sample)
            if isinstance(model, Penalised):
                return likelihood_in_the_counts(model.inner, at, sample[0]) - model.penalty_of(at, sample[1])
            return criterion.value(model, at, model.observe(sample))

        return jnp.stack(partials(*in_free(value, model.kind(**known, **values), free)))

    if ends_of(model.kind).keys() & found.values.keys():
        shift = _shift_with_ends(model, score, found.values, primals[:2], tangents[:2])
    else:
        inverse = _inverse_hessian(model, criterion, found.values, known, model.observe(sample))
        shift = matmul(inverse, jax.jvp(score, primals[:2], tangents[:2])[1])
    if criterion == LIKELIHOOD and model.corner(free):
        shift *= jnp.nan  # At a corner the score is not zero.
    unmoved = np.zeros((), jax.dtypes.float0)
    return found, Found(dict(zip(free, shift, strict=True)), unmoved, unmoved, unmoved)  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=(0, 3, 4))
def maximum(
    model: Model,
    sample: Samples,
    known: Known,
    strategy: Strategy = THOROUGH,
    criterion: Criterion = LIKELIHOOD,
    near: Known | None = None,
) -> Fit:
    """`near` is the start of a first pass. In a multistart search it decides between peaks of one height."""
    if factors := model.factors(sample, known, in_order=criterion != LIKELIHOOD):
        starts = [near and {own: near[name] for own, name in each.names.items()} for each in factors]
        fits = [maximum(*each[:3], strategy, criterion, x) for each, x in zip(factors, starts, strict=True)]
        return joined(model, sample, known, factors, fits)
    if strategy.from_truth and strategy.effort == Effort.NEWTON:
        # Guesses are for a first pass, where one peak is expected and a retry follows any failure.
        model = model.hastened()
    data, solution = model.observe(sample), None
    if model.is_elementary and criterion == LIKELIHOOD:
        solution = model.solve(data)
        found = Found(dict(solution.values), solution.status, jnp.int8(-1), jnp.bool_(False))
    else:
        found = _locate(model, strategy, criterion, known, sample, near)
    values = {name: only_if_ok(found.status, value) for name, value in found.values.items()}
    at, square = model.kind(**known, **values), np.eye(len(values), dtype=jnp.result_type(float))
    covariance = lanewise(partial(_covariance, model, criterion), like=square)
    return Fit(
        model=at,
        covariance=covariance(values, known, sample) if solution is None else solution.covariance,
        status=found.status,
        log_likelihood=model.log_likelihood(at, data),
        limit=found.limit,
        several_peaks=found.several_peaks,
        free=model.free(known),
        criterion=criterion,
    )


def as_mle(fit: Fit, sample: Samples) -> Fit:
    """The MLE of `sample`, for the methods that stand on it, whichever fit they are handed."""
    check_single(fit.status)
    return fit if fit.criterion == LIKELIHOOD else mle(type(fit.model), sample, known_in(fit))
