"""The gamma and beta posteriors, in closed form. An expectation that does not exist is inf."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, digamma, gammainc, gammaln, polygamma

from jaxcens.backend.arrays import Number, epsilon, is_concrete, largest_log
from jaxcens.backend.random_keys import key_words
from jaxcens.families.gamma import Gamma
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.priors import beta_constants, gamma_constants, is_conjugate
from jaxcens.inference.joint_prior import JOINT
from jaxcens.numerics.random import log_gammas
from jaxcens.numerics.roots import increasing_root


def _log_rising(base: Array, order: Number) -> Array:
    """log(Γ(base + order)/Γ(base))."""
    exists = base + order > 0
    if is_concrete(order) and order in (-2, -1, 1, 2):
        factors = range(int(order)) if order > 0 else range(int(order), 0)
        value = jnp.sign(order) * sum(jnp.log(jnp.where(exists, base + i, 1)) for i in factors)
    else:
        value = gammaln(jnp.where(exists, base + order, 1)) - gammaln(base)
    return jnp.where(exists, value, jnp.inf)


class GammaLaw(NamedTuple):
    shape: Array
    rate: Array

    @property
    def proper(self) -> Array:
        return (self.shape > 0) & (self.rate > 0)

    def log_moment(self, order: Number) -> Array:
        return _log_rising(self.shape, order) - order * jnp.log(self.rate)

    def log_mgf(self, s: Number) -> Array:
        exists = s < self.rate
        return jnp.where(exists, -self.shape * jnp.log1p(-jnp.where(exists, s / self.rate, 0)), jnp.inf)

    def mean_log(self) -> Array:
        return digamma(self.shape) - jnp.log(self.rate)

    def variance_log(self) -> Array:
        return polygamma(1, self.shape)

    def quantile(self, q: Array) -> Array:
        return Gamma(self.shape, self.rate).quantile(q)


@jax.custom_jvp
def _beta_cdf(a: Array, b: Array, x: Array) -> Array:
    return betainc(a, b, x)


def _slope_in_constant(which: int) -> object:
    """JAX cannot differentiate `betainc` in a or b. A central difference is good to about ten digits."""

    def rule(tangent: Array, _: Array, a: Array, b: Array, x: Array) -> Array:
        step = epsilon() ** (1 / 3) * jnp.sqrt((a, b)[which]) * jnp.minimum(jnp.sqrt((a, b)[which]), 1)
        da, db = (step, 0) if which == 0 else (0, step)
        return tangent * ((betainc(a + da, b + db, x) - betainc(a - da, b - db, x)) / (2 * step))

    return rule


def _slope_in_x(tangent: Array, _: Array, a: Array, b: Array, x: Array) -> Array:
    return tangent * jax.scipy.stats.beta.pdf(x, a, b)


_beta_cdf.defjvps(_slope_in_constant(0), _slope_in_constant(1), _slope_in_x)  # type: ignore[arg-type]


class BetaLaw(NamedTuple):
    a: Array
    b: Array

    @property
    def proper(self) -> Array:
        return (self.a > 0) & (self.b > 0)

    def log_moment(self, order: Number) -> Array:
        exists = self.a + order > 0
        return _log_rising(self.a, order) - jnp.where(exists, _log_rising(self.a + self.b, order), 0)

    def log_mgf(self, s: Number) -> Array:
        """log ₁F₁(a; a + b; s). Kummer's transformation keeps every term of the series positive."""
        size, top = jnp.where(s < 0, -s, s), jnp.where(s < 0, self.b, self.a)
        terms = min(int(3 * abs(s)) + 18, 2200) if is_concrete(s) else 320

        def nest(step: Array, total: Array) -> Array:
            k = terms - 1 - step
            return 1 + total * ((top + k) * size / ((self.a + self.b + k) * (k + 1)))

        series = lax.fori_loop(0, terms, nest, jnp.ones_like(top * size), unroll=min(terms, 24))
        return jnp.where(3 * size + 17 < terms, jnp.log(series) + jnp.where(s < 0, s, 0), jnp.nan)

    def mean_log(self) -> Array:
        return digamma(self.a) - digamma(self.a + self.b)

    def variance_log(self) -> Array:
        return polygamma(1, self.a) - polygamma(1, self.a + self.b)

    def quantile(self, q: Array) -> Array:
        start = jnp.log(self.a / self.b) + jax.scipy.special.ndtri(q) * jnp.sqrt(1 / self.a + 1 / self.b)
        a, b = (jnp.broadcast_to(constant, start.shape) for constant in self)

        def excess(logit: Array) -> Array:
            return _beta_cdf(a, b, jax.nn.sigmoid(logit)) - q

        return jax.nn.sigmoid(increasing_root(excess, lax.stop_gradient(start), largest_log()))


def closed_forms(density: LogPosterior) -> dict[str, GammaLaw | BetaLaw]:
    """Each free parameter's posterior, if all have a closed form. They are then independent."""
    model, priors = density.model, density.priors
    if is_conjugate(model, priors):
        sums = model.gamma_sums(model.kind(**density.known, **density.guess), density.free, density.data)
        constants: dict[str, Any] = {name: gamma_constants(prior) for name, prior in priors.items()}
        return {
            name: GammaLaw(constants[name][0] + events, constants[name][1] + exposure / density.guess[name])
            for name, (events, exposure) in sums.items()
        }
    tosses, beta = model.tosses(density.data), beta_constants(priors[density.free[0]])
    return (
        {density.free[0]: BetaLaw(beta[0] + tosses[0], beta[1] + tosses[1])}
        if tosses and beta and JOINT not in priors
        else {}
    )


def independent_draws(
    key: Array, density: LogPosterior, mode: Mode, start: Array, warmup: int, draws: int
) -> tuple[Array, Array]:
    """What a chain gives, drawn from the gamma posteriors themselves."""
    laws: Any = closed_forms(density)
    pairs = zip(density.space.domains, jax.random.split(key, len(laws)), strict=True)
    logs = [
        log_gammas(key_words(own), laws[name].shape, draws) - jnp.log(laws[name].rate) for name, own in pairs
    ]
    return jnp.stack(logs, axis=-1), jnp.zeros((), int)


def at_the_same_shares(law: GammaLaw, draws: Array) -> Array:
    """Draws that follow their law as it changes."""
    shape, scaled = lax.stop_gradient((law.shape, law.rate * draws))
    return law.quantile(jnp.clip(gammainc(shape, scaled), epsilon(), 1 - epsilon()))
