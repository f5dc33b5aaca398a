"""The NumPyro model, and NUTS on it."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.infer import MCMC, NUTS

from jaxcens.backend.arrays import Vector
from jaxcens.censoring.samples import AnySample, as_arrays
from jaxcens.errors import InputError
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Domain
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.priors import Empirical, Prior, is_improper, priors_for, support
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.space import Space
from jaxcens.labels import for_each_label
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.small_algebra import dot

_SITE = "point"
# A prior that is cut to a range is drawn so many times, and the first draw inside is taken.
_TRIES = 256


def _constraint(domain: Domain) -> constraints.Constraint:
    if domain.low is None:
        return constraints.real if domain.high is None else constraints.less_than(domain.high)
    return constraints.greater_than(domain.low) if domain.high is None else constraints.interval(*domain.ends)


class _NoDrawsError(InputError, NotImplementedError):
    """NumPyro's ways of starting a chain know the second kind, and then do without a draw."""


class _Overlap(dist.ImproperUniform):
    """Flat where both a prior and its parameter may lie. With the prior as a factor it is that prior, cut
    to the range, and so that is what it draws from."""

    pytree_data_fields = ("prior",)

    def __init__(self, prior: Prior, domain: Domain) -> None:
        self.prior = prior
        super().__init__(_constraint(support(prior, domain)), (), ())

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if is_improper(self.prior):
            raise _NoDrawsError(
                "An improper prior has no draws. "
                "Give Predictive the posterior's samples, or use a proper prior."
            )
        tries = self.prior.sample(key, (_TRIES, *sample_shape))
        is_inside = self.support(tries)
        first = jnp.take_along_axis(tries, jnp.argmax(is_inside, axis=0)[None], axis=0)[0]
        return jnp.where(is_inside.any(axis=0), first, jnp.nan)


def _parameter(name: str, prior: Prior, domain: Domain) -> Array:
    if isinstance(prior, Empirical):
        raise InputError(f"The prior of {name} is empirical, which a model cannot fit. Use jc.posterior.")
    inside = domain.low is None or (domain.high is None and prior.support is constraints.positive)
    if inside and not is_improper(prior):
        return numpyro.sample(name, prior)
    # The prior may reach outside the parameter's range, so it enters as a factor on the overlap.
    value = numpyro.sample(name, _Overlap(prior, domain))
    numpyro.factor(f"{name}_prior", prior.log_prob(value))
    return value


def numpyro_model(
    family: type[Family], sample: AnySample, priors: Mapping[str, Prior], known: Known | None = None
) -> Family:
    """A NumPyro model with one scalar site for each free parameter, and `log_likelihood` as a factor.

    It returns the lifetime, so that a larger model can call it and go on. Under `Predictive`, a prior that
    reaches past its parameter's range is cut to it.

    >>> import numpyro, jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> arguments = (jc.Exponential, sample, {"rate": "exponential(1)"})
    >>> print(numpyro.infer.util.log_density(jc.numpyro_model, arguments, {}, {"rate": 1.0})[0])
    -9.0
    """
    model, known = model_of(family), for_each_label(known or {}, family.domains)
    chosen = priors_for(family, model.free(known), priors)
    data = model.observe(as_arrays(sample))
    free = {name: _parameter(name, chosen[name], model.domains[name]) for name in model.free(known)}
    at = family(**known, **free)
    if JOINT in chosen:
        numpyro.factor("joint_prior", chosen[JOINT].log_density(at))
    # NumPyro's own censored distributions clip the CDF, which flattens the far tail.
    numpyro.factor("log_likelihood", model.log_likelihood(at, data))
    return at


def _potential(density: LogPosterior, space: Space) -> Callable[[dict[str, Array]], Array]:
    """Minus the log posterior in the coordinates of `space`, with a gradient in forward mode.

    In a few dimensions that is quicker than the reverse mode, which stores every term of the likelihood.
    """

    @jax.jit
    def height(point: Vector) -> Array:
        at = space.model(point)
        log_likelihood = density.model.log_likelihood(at, density.data)
        return log_likelihood + density.log_prior(at) + sum(space.log_jacobians(point))

    def with_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        point = list(primals[0])
        return height(point), dot(partials(height, point), list(tangents[0]))

    forward = jax.custom_jvp(lambda point: height(list(point)))
    forward.defjvp(with_derivative)
    return lambda position: -forward(position[_SITE])


def nuts_chain(
    key: Array, density: LogPosterior, mode: Mode, start: Array, warmup: int, draws: int
) -> tuple[Array, Array]:
    """Draws of shape (draws, k) in the density's coordinates, and the number of divergences."""
    ours = density.space
    # NumPyro's coordinates are ours, except that it leaves a parameter in 1/time unscaled.
    plain = {name: dataclasses.replace(domain, per_time=False) for name, domain in ours.domains.items()}
    space = dataclasses.replace(ours, domains=plain)
    unscaled = jnp.array([domain.per_time for domain in ours.domains.values()])
    jacobians = jnp.where(unscaled, jnp.exp(jnp.stack(ours.log_jacobians(mode.point))), 1)
    kernel = NUTS(
        potential_fn=_potential(density, space),
        dense_mass=[(_SITE,)],
        inverse_mass_matrix={(_SITE,): mode.covariance * jnp.outer(jacobians, jacobians)},
        adapt_mass_matrix=False,
        target_accept_prob=0.9,
        max_tree_depth=8,
    )
    chain = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    first = jnp.stack(space.point(ours.values(list(start))))
    with jax.default_matmul_precision("highest"):
        chain.run(key, init_params={_SITE: first}, extra_fields=("diverging",))
    points = ours.point(space.values(list(chain.get_samples()[_SITE].T)))
    return jnp.stack(points, axis=-1), jnp.sum(chain.get_extra_fields()["diverging"])
