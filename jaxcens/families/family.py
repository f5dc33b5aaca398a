"""What every lifetime family can do, derived from its cumulative hazard or from what stands for it."""

import functools
import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, is_concrete, largest_log
from jaxcens.errors import InputError
from jaxcens.families import statements
from jaxcens.families.axis import axis_of, declare_support, has_plain_support, is_real
from jaxcens.families.ends import OUTSIDE, at_inner_times, between_its_ends, frozen_where, guarding_the_ends
from jaxcens.families.finite_moments import MOMENTS, as_a_moment
from jaxcens.families.integrals import integral_of
from jaxcens.families.mean import numerical_deviation, numerical_log_mean
from jaxcens.families.parameters import Parametric, thresholds_of
from jaxcens.families.quick_moments import quick_deviation, quick_log_mean
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.families.support import ROUNDING_HAZARD, past_the_end, traits
from jaxcens.families.threshold import shift, twin_of
from jaxcens.families.two_sided import two_sided_deviation, two_sided_mean
from jaxcens.numerics.formulas import in_a_formula
from jaxcens.numerics.roots import increasing_root

Known = Mapping[str, Number]

_TABLE = np.linspace(-17.0, 3.5, 256)
# The points of a quintic through the table. From it, one Newton step is usually short enough to stop.
_STENCIL = 6
# Among so many hazards, a root starts from a table of the one lifetime, or from a tangent to its own.
_MANY_HAZARDS, _HAZARDS_FOR_A_TANGENT, _LONGEST_TANGENT = 4 * len(_TABLE), 8, 12.0
OF_TIME = (*statements.STATEMENTS, "log_hazard", "hazard", "inverse_cumulative_hazard")
_CONVERTED: weakref.WeakSet[Any] = weakref.WeakSet()


class Limit(NamedTuple):
    """A distribution that a family tends to when the parameters in `moving` run off together.

    `known(summary, known)` gives the parameters of the limit that are not to be fitted.
    """

    name: str
    family: type["Family"]
    moving: tuple[str, ...]
    known: Callable[[SummaryStatistics, Known], Known] = lambda summary, known: {}


def is_ours(code: Any) -> bool:
    """Whether a class or a method belongs to a built-in family."""
    return (getattr(code, "__module__", None) or "").startswith(("jaxcens.families.", "jaxcens.lifetimes."))


def _within_support(life: "Family", name: str, t: Array, function: Callable[[Any, Array], Array]) -> Array:
    """`function(life, t)`, or what the method `name` gives outside the support."""

    def up_to_its_end(life: Family, t: Array) -> Array:
        if name not in statements.STATEMENTS or not traits(type(life)).bounded:
            return function(life, t)
        is_past = past_the_end(life, t)
        return jnp.where(is_past, OUTSIDE[name][1], function(*frozen_where(is_past, (life, t))))

    return between_its_ends(life, name, t, up_to_its_end)


def _on_arrays(name: str, method: Callable[[Any, Array], Array]) -> Callable[[Any, Number], Array]:
    @functools.wraps(method)
    def converted(self: Any, t: Number) -> Array:
        t = floating(t)
        if is_ours(method):
            return between_its_ends(self, name, t, method)
        if in_a_formula():
            with statements.running(type(self), name):
                return method(self, t)
        return _within_support(self, name, t, lambda life, t: statements.formula(life, name, t, method).value)

    return guarding_the_ends(converted, name)


class Family(Parametric):
    """A lifetime distribution. Subclass it, name the parameters, and state one or more of
    `cumulative_hazard`, `cdf`, `survival` and `density`, as a paper prints them.

    With H the cumulative hazard: S = exp(−H), F = 1 − S, h = H′ and f = h·S. Every method works
    element by element, and broadcasts its argument with the parameters. Override one where a closed
    form is faster or safer. The support ends where the formula is first NaN, passes 1 or turns down.

    A parameter annotated as `Threshold` shifts the family, whether or not its formulas subtract it from t.
    The support starts at one that is a `LowerEnd`, and ends at an `UpperEnd`. With `support = "real"` it is
    the whole line.

    Fits search for other peaks of the likelihood. If there never are any, `one_peak = True` spares that.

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
    one_peak: ClassVar[bool] = False
    _stated: ClassVar[frozenset[str]] = frozenset()
    _has_own_formula: ClassVar[bool] = False
    # With a threshold: the same family without one. A model leaves that to its components.
    _twin: ClassVar[Any] = None
    _shifts: ClassVar[bool] = True
    # The time before which no family of this kind has mass, and the names of a lower and an upper end.
    _origin: ClassVar[float] = 0.0
    _ends: ClassVar[tuple[str, str]] = ("", "")
    # The families that a mixture is made of.
    _parts: ClassVar[tuple[Any, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in OF_TIME:
            # A formula may come from a base class that is no family.
            method = next(vars(base)[name] for base in cls.__mro__ if name in vars(base))
            method = getattr(method, "original", method)
            if method is not vars(Family)[name] and method not in _CONVERTED:
                setattr(cls, name, _on_arrays(name, method))
                _CONVERTED.add(vars(cls)[name])
        cls._stated = frozenset(name for name in OF_TIME if getattr(cls, name) is not getattr(Family, name))
        defining = [name for name in statements.STATEMENTS if name in cls._stated]
        cls._has_own_formula = bool(defining) and not is_ours(getattr(cls, defining[0]))
        # What is known of a family's peaks is not known of a changed one.
        cls.one_peak = vars(cls).get("one_peak", False)
        if cls._shifts:
            declare_support(cls)
        if cls.multiplier in cls.domains and (cls.domains[cls.multiplier].high is not None or cls._ends[1]):
            # The closed forms would carry it past its bound, or read H where it is infinite.
            cls.multiplier = None
        if cls._shifts and thresholds_of(cls):
            shift(cls)
        for name in MOMENTS & vars(cls).keys():
            setattr(cls, name, as_a_moment(vars(cls)[name]))

    def __post_init__(self) -> None:
        super().__post_init__()
        if all(self._ends):
            low, high = (getattr(self, name) for name in self._ends)
            if is_concrete(low) and is_concrete(high) and low >= high:
                raise InputError(f"{self}: {self._ends[0]} must be below {self._ends[1]}.")

    @classmethod
    def _by_density(cls) -> bool:
        """Whether log f is known better than H is, and so is not to be derived from it."""
        return cls._has_own_formula and (
            statements.primary(cls) in statements.DENSITIES or traits(cls).rounds or bool(cls._ends[1])
        )

    def multiplier_power(self) -> Number:
        """The power of `multiplier` to which H is proportional. It may depend on the other parameters."""
        return 1

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        """A guess at the parameters. Those left out are searched for."""
        return {}

    @guarding_the_ends
    def cumulative_hazard(self, t: Number) -> Array:
        """H(t) = −log S(t)."""
        t, family = floating(t), type(self)
        if statements.primary(family) in statements.DENSITIES:
            integrated = functools.partial(statements.stated_hazard, traits=traits(family))
            return between_its_ends(self, "cumulative_hazard", t, integrated)
        return _within_support(self, "cumulative_hazard", t, statements.stated_hazard)

    @guarding_the_ends
    def cdf(self, t: Number) -> Array:
        """F(t) = 1 − exp(−H(t))."""
        return -jnp.expm1(-self.cumulative_hazard(t))

    @guarding_the_ends
    def log_hazard(self, t: Number) -> Array:
        """log H′(t)."""
        t = floating(t)
        if not self._by_density():
            return jnp.log(jax.jvp(self.cumulative_hazard, (t,), (jnp.ones_like(t),))[1])
        hazard = self.cumulative_hazard(t)
        if traits(type(self)).rounds:
            far = hazard > ROUNDING_HAZARD
            hazard = jnp.where(far, -statements.log_mass_beside(self, t, upward=True), hazard)
        return self.log_density(t) + hazard

    @at_inner_times()
    def _hazard_terms(self, t: Array) -> tuple[Array, Array]:
        """H and log h, tracing the formula no more often than they need."""
        if self._by_density():
            hazard = self.cumulative_hazard(t)
            return hazard, self.log_density(t) + hazard
        if "log_hazard" in self._stated:
            return self.cumulative_hazard(t), self.log_hazard(t)
        hazard, slope = jax.jvp(self.cumulative_hazard, (t,), (jnp.ones_like(t),))
        return hazard, jnp.log(slope)

    @guarding_the_ends
    def hazard(self, t: Number) -> Array:
        """h(t) = H′(t)."""
        return jnp.exp(self.log_hazard(t))

    @guarding_the_ends
    def log_survival(self, t: Number) -> Array:
        """log S(t) = −H(t)."""
        return -self.cumulative_hazard(t)

    @guarding_the_ends
    def survival(self, t: Number) -> Array:
        """S(t) = exp(−H(t))."""
        return jnp.exp(-self.cumulative_hazard(t))

    @guarding_the_ends
    def log_density(self, t: Number) -> Array:
        """log f(t) = log h(t) − H(t)."""
        if self._by_density():
            return _within_support(self, "log_density", floating(t), statements.stated_log_density)
        return _within_support(
            self, "log_density", floating(t), lambda life, t: life.log_hazard(t) - life.cumulative_hazard(t)
        )

    @guarding_the_ends
    def density(self, t: Number) -> Array:
        """f(t) = h(t)·S(t)."""
        return jnp.exp(self.log_density(t))

    def _rough_inverse(self, z: Array) -> Array:
        """Where the root-finder starts: inside the unit interval, the commonest bounded support."""
        return jnp.full_like(z, 0.5)

    def _rough_place(self, log_z: Array) -> Array:
        is_plain = has_plain_support(self)
        return jnp.log(self._rough_inverse(jnp.exp(log_z))) if is_plain else jnp.zeros_like(log_z)

    def inverse_cumulative_hazard(self, z: Number) -> Array:
        """The t with H(t) = z, or inf if H never gets there."""
        z = floating(z)
        inside = (z > 0) & jnp.isfinite(z)
        log_z = jnp.log(jnp.where(inside, z, 1))
        shape = jnp.broadcast_shapes(*map(jnp.shape, self.parameters.values()))
        fixed, fixed_log_z = lax.stop_gradient((self, log_z))
        if z.size <= _MANY_HAZARDS or z.size < _HAZARDS_FOR_A_TANGENT * math.prod(shape):
            place = self._log_inverse(log_z)
        elif math.prod(shape) == 1:
            place = self._log_inverse(log_z, fixed._tabulated(fixed_log_z), is_close=True)
        else:
            place = self._log_inverse(log_z, fixed._on_the_tangent(fixed_log_z))
        axis = axis_of(self)
        return jnp.where(inside, axis.time(place), z if has_plain_support(self) else axis.time(jnp.log(z)))

    @at_inner_times()
    def _on_log_log_paper(self, place: Array) -> Array:
        """log H at a place on the family's axis, which is usually log time."""
        hazard_at = self.hazard_reached_by if is_real(self) else self.cumulative_hazard
        return jnp.log(hazard_at(axis_of(self).time(place)))

    def _on_the_tangent(self, log_z: Array) -> Array:
        """Starts for the roots, from the line on log-log paper that touches H where it is 1."""
        centre = self._log_inverse(floating(0))
        slope = jax.jvp(self._on_log_log_paper, (centre,), (jnp.ones_like(centre),))[1]
        start = centre + jnp.clip(log_z / slope, -_LONGEST_TANGENT, _LONGEST_TANGENT)
        return jnp.where(jnp.isfinite(start), start, self._rough_place(log_z))

    @at_inner_times()
    def _log_inverse(self, log_z: Array, guess: Array | None = None, is_close: bool = False) -> Array:
        # On log-log paper most cumulative hazards are nearly straight, so few steps are needed.
        def excess(place: Array) -> Array:
            return self._on_log_log_paper(place) - log_z

        shape = jnp.broadcast_shapes(log_z.shape, *map(jnp.shape, self.parameters.values()))
        guess = self._rough_place(log_z) if guess is None else guess
        start = jnp.clip(lax.stop_gradient(guess), 1 - largest_log(), largest_log() - 1)
        return increasing_root(excess, jnp.broadcast_to(start, shape), largest_log(), 2 if is_close else 0)

    def _tabulated(self, log_z: Array) -> Array:
        table = jnp.clip(self._log_inverse(floating(_TABLE)).ravel(), -largest_log(), largest_log())
        position = (log_z - float(_TABLE[0])) / float(_TABLE[1] - _TABLE[0])
        index = jnp.clip(position + 1 - _STENCIL // 2, 0, len(_TABLE) - _STENCIL).astype(jnp.int32)
        # Newton's forward differences, from the highest order down.
        place, value = jnp.clip(position, 0, len(_TABLE) - 1) - index, jnp.zeros_like(position)
        for order in reversed(range(_STENCIL)):
            difference = jnp.diff(table, order).at[index].get(mode="promise_in_bounds")
            value = difference + (place - order) / (order + 1) * value
        return value

    def quantile(self, q: Number) -> Array:
        """The t with F(t) = q."""
        return self.inverse_cumulative_hazard(-jnp.log1p(-floating(q)))

    @as_a_moment
    def log_mean(self) -> Array:
        """log E[T] = log ∫ H⁻¹(z)·exp(−z) dz. It is inf if that diverges, and NaN if digits run out."""
        if is_real(self):
            return jnp.log(self.mean())
        return integral_of(self, numerical_log_mean, quick_log_mean)

    @as_a_moment
    def mean(self) -> Array:
        """E[T] = ∫ S(t) dt, which may be inf."""
        return integral_of(self, two_sided_mean) if is_real(self) else jnp.exp(self.log_mean())

    @as_a_moment
    def standard_deviation(self) -> Array:
        """√(E[T²] − E[T]²), which may be inf."""
        if is_real(self):
            return integral_of(self, two_sided_deviation)
        return integral_of(twin_of(self) if self._twin else self, numerical_deviation, quick_deviation)

    def _rounds(self) -> bool:
        """Whether H loses its digits once the CDF rounds to 1."""
        return traits(type(self)).rounds or bool(self._ends[1])

    @at_inner_times()
    def hazard_reached_by(self, t: Number) -> Array:
        """H(t) for any t from the origin to inf, including times past the end of a bounded support."""
        t = floating(t)
        inside = (t > self._origin) & jnp.isfinite(t)
        z = self.cumulative_hazard(jnp.where(inside, t, 0.5))
        if is_real(self):
            return jnp.where(inside & (z > -jnp.inf), jnp.where(z > 0, z, 0), jnp.where(t > 0, jnp.inf, 0))
        # A formula that overflows gives NaN, or −inf where a power outgrows a float before its exponential.
        return jnp.where(inside, jnp.where(z > -jnp.inf, jnp.maximum(z, 0), jnp.inf), t)
