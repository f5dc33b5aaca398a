"""The NumPyro model, and NUTS on it."""

import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.infer import MCMC, NUTS

from jaxcens.censoring.sample import Sample, as_arrays
from jaxcens.errors import InputError
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Domain
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.priors import Empirical, Prior, is_improper, priors_for, support
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model
from jaxcens.numerics.arrays import PyTree

# NumPyro keeps one stack of handlers for all threads, so only one of them may trace a model at a time.
_HANDLER_STACK = threading.RLock()


def _constraint(domain: Domain) -> constraints.Constraint:
    if domain.low is None:
        return constraints.real if domain.high is None else constraints.less_than(domain.high)
    return constraints.greater_than(domain.low) if domain.high is None else constraints.interval(*domain.ends)


def _parameter(name: str, prior: Prior, domain: Domain) -> Array:
    if isinstance(prior, Empirical):
        raise InputError(f"The prior of {name} is empirical, which a model cannot fit. Use jc.posterior.")
    inside = domain.low is None or (domain.high is None and prior.support is constraints.positive)
    if inside and not is_improper(prior):
        return numpyro.sample(name, prior)
    # The prior may reach outside the parameter's range, so it enters as a factor on the overlap.
    value = numpyro.sample(name, dist.ImproperUniform(_constraint(support(prior, domain)), (), ()))
    numpyro.factor(f"{name}_prior", prior.log_prob(value))
    return value


def numpyro_model(
    family: type[Family], sample: Sample, priors: Mapping[str, Prior], known: Known | None = None
) -> Family:
    """A NumPyro model with one scalar site for each free parameter, and `log_likelihood` as a factor.

    It returns the lifetime, so that a larger model can call it and go on.

    >>> import numpyro, jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> arguments = (jc.Exponential, sample, {"rate": "exponential(1)"})
    >>> print(numpyro.infer.util.log_density(jc.numpyro_model, arguments, {}, {"rate": 1.0})[0])
    -9.0
    """
    model, known = model_of(family), known or {}
    chosen = priors_for(model.free(known), priors)
    return _sites(model, model.observe(as_arrays(sample)), chosen, known)


def _sites(model: Model, data: PyTree, priors: Mapping[str, Prior], known: Known) -> Any:
    free = {name: _parameter(name, priors[name], model.domains[name]) for name in model.free(known)}
    at = model.kind(**known, **free)
    # NumPyro's own censored distributions clip the CDF, which flattens the far tail.
    numpyro.factor("log_likelihood", model.log_likelihood(at, data))
    return at


def nuts_chain(
    key: Array, density: LogPosterior, mode: Mode, start: Array, warmup: int, draws: int
) -> tuple[Array, Array]:
    """Draws of shape (draws, k) in the density's coordinates, and the number of divergences."""
    space = density.space
    names = tuple(space.domains)
    # NumPyro's coordinates are ours, except that it leaves a parameter in 1/time unscaled.
    unscaled = [domain.per_time for domain in space.domains.values()]
    slopes = jnp.where(jnp.array(unscaled), jnp.exp(jnp.stack(space.log_slopes(mode.point))), 1)
    natural = space.values(list(start))
    kernel = NUTS(
        partial(_sites, density.model, density.data, density.priors, density.known),
        dense_mass=[names],
        inverse_mass_matrix={names: mode.covariance * jnp.outer(slopes, slopes)},
        adapt_mass_matrix=False,
        target_accept_prob=0.9,
        max_tree_depth=8,
        init_strategy=numpyro.infer.init_to_value(values=natural),
    )
    chain = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    with _HANDLER_STACK:
        chain.run(key, extra_fields=("diverging",))
    return jnp.stack(space.point(chain.get_samples()), axis=-1), jnp.sum(
        chain.get_extra_fields()["diverging"]
    )
