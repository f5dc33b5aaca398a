"""What every lifetime family can do, derived from its cumulative hazard or its CDF."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.errors import InputError
from jaxcens.families.parameters import Parametric
from jaxcens.families.sketch import Sketch
from jaxcens.numerics.arrays import Number, epsilon, floating, largest_log
from jaxcens.numerics.fast_powers import with_fast_powers
from jaxcens.numerics.roots import increasing_root

Known = Mapping[str, Number]

_TABLE = np.linspace(-17.0, 3.5, 256)


class Limit(NamedTuple):
    """A distribution that a family tends to when the parameters in `moving` run off together.

    `known(sketch, known)` gives the parameters of the limit that are not to be fitted.
    """

    name: str
    family: type["Family"]
    moving: tuple[str, ...]
    known: Callable[[Sketch, Known], Known] = lambda sketch, known: {}


def _on_arrays(method: Callable[[Any, Array], Array]) -> Callable[[Any, Number], Array]:
    @functools.wraps(method)
    def converted(self: Any, t: Number) -> Array:
        if method.__module__.startswith("jaxcens.families"):
            return method(self, floating(t))
        return with_fast_powers(method, jax.tree.map(floating, self), floating(t))

    return converted


class Family(Parametric):
    """A lifetime distribution. Subclass it, name the parameters, and state `cumulative_hazard` or `cdf`.

    With H the cumulative hazard: S = exp(−H), F = 1 − S, h = H′ and f = h·S. Every method works
    element by element, and broadcasts its argument with the parameters. Override one where a closed
    form is faster or safer.

    If H is proportional to a parameter, name it in `multiplier`. Fits then solve for it in closed
    form, and UMVU estimates, exact intervals and conjugate posteriors become available.

    >>> import jax.numpy as jnp, jaxcens as jc
    >>> class Chen(jc.Family):
    ...     shape: jc.Positive
    ...     rate: jc.Positive
    ...     def cumulative_hazard(self, t):
    ...         return self.rate * jnp.expm1(t**self.shape)
    >>> print(f"{Chen(shape=0.5, rate=1.0).quantile(0.5):.4f}")
    0.2773
    """

    multiplier: ClassVar[str | None] = None
    limits: ClassVar[tuple[Limit, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("cumulative_hazard", "cdf", "log_hazard", "inverse_cumulative_hazard"):
            if name in vars(cls):
                setattr(cls, name, _on_arrays(vars(cls)[name]))

    def multiplier_power(self) -> Number:
        """The power of `multiplier` to which H is proportional. It may depend on the other parameters."""
        return 1

    @classmethod
    def starting_values(cls, sketch: Sketch, known: Known) -> Known:
        """A guess at the parameters. Those left out are searched for."""
        return {}

    def cumulative_hazard(self, t: Number) -> Array:
        """H(t) = −log S(t)."""
        if type(self).cdf is Family.cdf:
            raise InputError(f"{type(self).__name__} must define cumulative_hazard(self, t) or cdf(self, t).")
        return -jnp.log1p(-self.cdf(t))

    def cdf(self, t: Number) -> Array:
        """F(t) = 1 − exp(−H(t))."""
        return -jnp.expm1(-self.cumulative_hazard(t))

    def log_hazard(self, t: Number) -> Array:
        """log H′(t)."""
        t = floating(t)
        return jnp.log(jax.jvp(self.cumulative_hazard, (t,), (jnp.ones_like(t),))[1])

    def hazard(self, t: Number) -> Array:
        """h(t) = H′(t)."""
        return jnp.exp(self.log_hazard(t))

    def log_survival(self, t: Number) -> Array:
        """log S(t) = −H(t)."""
        return -self.cumulative_hazard(t)

    def survival(self, t: Number) -> Array:
        """S(t) = exp(−H(t))."""
        return jnp.exp(-self.cumulative_hazard(t))

    def log_density(self, t: Number) -> Array:
        """log f(t) = log h(t) − H(t)."""
        return self.log_hazard(t) - self.cumulative_hazard(t)

    def density(self, t: Number) -> Array:
        """f(t) = h(t)·S(t)."""
        return jnp.exp(self.log_density(t))

    def _rough_inverse(self, z: Array) -> Array:
        """Where the root-finder starts: inside the unit interval, the commonest bounded support."""
        return jnp.full_like(z, 0.5)

    def inverse_cumulative_hazard(self, z: Number) -> Array:
        """The t with H(t) = z, or inf if H never gets there."""
        z = floating(z)
        inside = (z > 0) & jnp.isfinite(z)
        log_z = jnp.log(jnp.where(inside, z, 1))
        shape = jnp.broadcast_shapes(*map(jnp.shape, self.parameters.values()))
        # One lifetime at many hazards, as in a block of replications, starts each root from a table.
        tabulate = math.prod(shape) == 1 and z.size > 4 * len(_TABLE)
        start = lax.stop_gradient(self)._tabulated(lax.stop_gradient(log_z)) if tabulate else None
        return jnp.where(inside, jnp.exp(self._log_inverse(log_z, start)), z)

    def _log_inverse(self, log_z: Array, close: Array | None = None) -> Array:
        # On log-log paper most cumulative hazards are nearly straight, so few steps are needed.
        def excess(log_time: Array) -> Array:
            return jnp.log(self.cumulative_hazard(jnp.exp(log_time))) - log_z

        shape = jnp.broadcast_shapes(log_z.shape, *map(jnp.shape, self.parameters.values()))
        guess = jnp.log(self._rough_inverse(jnp.exp(log_z))) if close is None else close
        start = jnp.clip(lax.stop_gradient(guess), 1 - largest_log(), largest_log() - 1)
        return increasing_root(
            excess, jnp.broadcast_to(start, shape), largest_log(), 0 if close is None else 3
        )

    def _tabulated(self, log_z: Array) -> Array:
        table = jnp.clip(self._log_inverse(floating(_TABLE)).ravel(), -largest_log(), largest_log())
        position = (log_z - float(_TABLE[0])) / float(_TABLE[1] - _TABLE[0])
        index = jnp.clip(position, 0, len(_TABLE) - 2).astype(jnp.int32)
        below, rise = (column.at[index].get(mode="promise_in_bounds") for column in (table, jnp.diff(table)))
        return below + (position - index) * rise

    def quantile(self, q: Number) -> Array:
        """The t with F(t) = q."""
        return self.inverse_cumulative_hazard(-jnp.log1p(-floating(q)))

    def log_mean(self) -> Array:
        """log E[T], from E[T] = ∫ H⁻¹(z)·exp(−z) dz. It is inf if the integrand does not decay."""
        # A CDF rounds to 1, which hides the tail beyond H = −log(epsilon).
        stated = type(self).cumulative_hazard is not Family.cumulative_hazard
        depth = 0.8 * (largest_log() if stated else -np.log(epsilon()))
        steps = np.linspace(-3.0, np.log(depth), 72)
        nodes = np.exp(steps - np.exp(-steps))
        log_weights = np.log(nodes * (1 + np.exp(-steps)) * (steps[1] - steps[0])) - nodes
        model = jax.tree.map(lambda value: floating(value)[..., None], self)
        # Far out, a formula may overflow. Such nodes are found first, so no derivative passes through them.
        times = lax.stop_gradient(model).inverse_cumulative_hazard(nodes)
        slopes = lax.stop_gradient(model).log_hazard(times)
        usable = jnp.isfinite(jnp.log(times) + slopes)
        refined = model.inverse_cumulative_hazard(jnp.where(usable, floating(nodes), 1))
        log_times = jnp.log(jnp.where(usable, refined, times))
        grows = log_times[..., -1] - log_times[..., -6] >= 0.999 * (nodes[-1] - nodes[-6])
        return jnp.where(grows, jnp.inf, logsumexp(log_times + floating(log_weights), axis=-1))

    def mean(self) -> Array:
        """E[T] = ∫ S(t) dt, which may be inf."""
        return jnp.exp(self.log_mean())

    def hazard_reached_by(self, t: Number) -> Array:
        """H(t) for any t in [0, inf], including times past the end of a bounded support."""
        t = floating(t)
        inside = (t > 0) & jnp.isfinite(t)
        z = self.cumulative_hazard(jnp.where(inside, t, 0.5))
        # Past the end, a formula gives NaN or turns back.
        turned = self.cumulative_hazard(jnp.where(inside, t, 0.5) * 0.999) > z + 1e3 * epsilon() * jnp.abs(z)
        return jnp.where(inside, jnp.where((z >= 0) & ~turned, z, jnp.inf), t)
