"""The usual mistakes in a user's family."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.backend.arrays import is_concrete
from jaxcens.backend.equations import equations_of
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.errors import InputError
from jaxcens.families import statements
from jaxcens.families.axis import axis_of, has_plain_support, is_real
from jaxcens.families.ends import at_inner_times, highest_hazard
from jaxcens.families.family import Family, is_ours
from jaxcens.families.parameters import thresholds_of
from jaxcens.families.support import ROUNDING_HAZARD, TIMES, bulk_of, traits
from jaxcens.families.threshold import twin_of
from jaxcens.lifetimes.identity import example, refresh
from jaxcens.lifetimes.model import LifetimeModel, families_in, is_model
from jaxcens.numerics.formulas import as_written
from jaxcens.numerics.roots import increasing_root

_SHARES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_GRID = np.logspace(-150, 150, 3001)
# A formula may turn down once it has reached this H, where F is 1 to four digits.
_SPENT = 10.0
_NEGLIGIBLE, _LARGEST_COMPARED = 1e-6, 1e100
_JUST_BELOW = 1 - 1e-12
# On the whole line a formula must hold this many interquartile ranges from the median.
_AROUND = np.linspace(-12, 12, 97)
_IF_REAL = 'If times can be negative, add support = "real" to the class.'
_IF_AT_A_PARAMETER = (
    "If the support starts or ends at a parameter, annotate that as jc.LowerEnd or jc.UpperEnd, "
    "or as jc.Threshold if it only shifts time."
)


def _grid(life: Family) -> jax.Array:
    return jnp.asarray(_GRID) if has_plain_support(life) else axis_of(life).time(jnp.log(_GRID))


def _overrides(life: Family, times: jax.Array, hazard: jax.Array, slope: jax.Array) -> dict[str, Any]:
    """Each method that the user wrote, beside what H says it should give."""
    share = -jnp.expm1(-hazard)
    implied = {
        "cdf": share,
        "survival": jnp.exp(-hazard),
        "log_survival": -hazard,
        "density": slope * jnp.exp(-hazard),
        "log_density": jnp.log(slope) - hazard,
        "hazard": slope,
        "log_hazard": jnp.log(slope),
    }
    cases: dict[str, Any] = {name: ((times,), value) for name, value in implied.items()}
    cases |= {"inverse_cumulative_hazard": ((hazard,), times), "quantile": ((share,), times)}
    family = type(life)
    if family.log_mean is not Family.log_mean or family.mean is not Family.mean:
        mean = Family.mean(life) if is_real(life) else jnp.exp(Family.log_mean(life))
        cases |= {"log_mean": ((), jnp.log(mean)), "mean": ((), mean)}
    return {
        name: (getattr(life, name)(*arguments), wanted)
        for name, (arguments, wanted) in cases.items()
        if getattr(family, name) is not getattr(Family, name)
    }


def _idle_parameter(life: Family) -> str | None:
    """One that the traced formula never reads. Its effect need not show at any time that is tried here."""
    name = statements.primary(type(life))
    with as_written():
        jaxpr = equations_of(jax.make_jaxpr(lambda life: getattr(life, name)(_GRID))(life))
    read = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
    return next((name for name, v in zip(life.domains, jaxpr.invars, strict=True) if id(v) not in read), None)


@jax.jit
@at_inner_times()
def _probe(life: Family) -> dict[str, Any]:
    def terms(life: Family) -> jax.Array:
        return life.log_density(times) - life.cumulative_hazard(times)

    levels = -jnp.log1p(-_SHARES)
    *inner, end = Family.inverse_cumulative_hazard(life, jnp.append(levels, 3 * _SPENT))
    # Where some units never fail, H stops short of the higher levels.
    times = jnp.where(levels < 0.99 * highest_hazard(life)[0], jnp.stack(inner), inner[0])
    hazard, slope = jax.jvp(life.cumulative_hazard, (times,), (jnp.ones_like(times),))
    found = traits(type(life))
    seen = {
        "on_grid": statements.stated_hazard(life, _grid(life), found),
        "may_turn": found.bounded and life.cumulative_hazard(end * _JUST_BELOW) > _SPENT,
        "hazard": hazard,
        "slope": slope,
        "overrides": _overrides(life, times, hazard, slope),
        "gradients": (jax.jacfwd(terms)(life), jax.grad(lambda life: terms(life).sum())(life)),
    }
    if is_real(life):
        around = times[4] + (times[5] - times[3]) * _AROUND
        seen["is_defined"] = ~jnp.isnan(statements.stated_hazard(life, around, found)).any()
    if life._ends[1] and statements.primary(type(life)) not in statements.DENSITIES:
        seen["at_the_end"] = statements.stated_hazard(life, jnp.asarray(getattr(life, life._ends[1])))
    if life.multiplier is not None:
        doubled = life.replace(**{life.multiplier: 2 * getattr(life, life.multiplier)})
        seen["rescaled"] = (
            statements.stated_hazard(doubled, _grid(life), found) / 2.0 ** life.multiplier_power()
        )
    return seen


@jax.jit
def _mass_up_to_the_end(life: Family, last: float) -> jax.Array:
    def has_ended(shift: jax.Array) -> jax.Array:
        return jnp.where(statements.density_term(life, last * jnp.exp(shift)).value > 0, -1, 1) + 0 * shift

    end = last * jnp.exp(increasing_root(has_ended, jnp.zeros(()), 0.1))
    return jnp.exp(statements.log_mass_beside(life, end * _JUST_BELOW, upward=False, over_peaks=True))


@jax.jit
def _mass_on_both_sides(life: Family, peak: float) -> jax.Array:
    beside = functools.partial(statements.log_mass_beside, multiple=traits(type(life)).node_multiple)
    below, above = (beside(life, jnp.asarray(peak), upward) for upward in (False, True))
    return jnp.exp(below) + jnp.exp(above)


@jax.jit
@at_inner_times()
def _declared_mass(life: Family) -> jax.Array:
    """The sum of two tails, about where the integrated H passes log 2."""
    return _mass_on_both_sides(life, Family.inverse_cumulative_hazard(life, np.log(2)))


@jax.jit
def _densities(life: Family) -> jax.Array:
    return statements.density_term(life, jnp.asarray(TIMES)).value


def _mass_fault(life: Family) -> str | None:
    """A density that never dies away has its support end where its mass reaches 1. Any other must total 1."""
    if not has_plain_support(life):
        mass = interpret(_declared_mass, life)
        fault = f"its density integrates to {mass:.7g}, not to 1, over the support that it declares."
        return None if abs(mass - 1) < 1e-5 else f"{fault} Correct its constant, or state the cdf as well."
    with np.errstate(all="ignore"):
        density = interpret(_densities, life)
        bulk = bulk_of(np.asarray(density))
    if bulk.mass > _SPENT:
        return None
    mass = (
        interpret(_mass_up_to_the_end, life, bulk.last)
        if bulk.cut_short
        else interpret(_mass_on_both_sides, life, bulk.peak)
    )
    if abs(mass - 1) < (1e-3 if bulk.cut_short else 1e-6):
        return None
    return (
        f"its density integrates to {mass:.7g}, not to 1. {_IF_REAL} {_IF_AT_A_PARAMETER} Otherwise "
        "correct its constant; or, if it ends at a fixed time, write jnp.where(t < end, density, 0); "
        "or, if it jumps or has distant modes, state the cdf as well."
    )


def _shape_fault(life: Family, hazard: np.ndarray, may_turn: bool) -> str | None:
    # Far from the bulk a formula may overflow, be lost to rounding, or pass the end of its support.
    # So only the stretch around the bulk counts, and nothing in it that is smaller than rounding can make.
    valid = np.isfinite(hazard)
    bulk = int(np.argmax(valid & (np.abs(hazard) > _NEGLIGIBLE)))
    first = int(np.flatnonzero(~valid[:bulk]).max(initial=-1)) + 1
    stretch = hazard[first:][: int(np.argmin(np.append(valid[first:], False)))]
    stretch = stretch[: int(np.argmax(np.append(stretch > ROUNDING_HAZARD, True))) + 1]
    falls = np.flatnonzero(np.diff(stretch) < -1e-5 * np.abs(stretch[:-1]) - _NEGLIGIBLE**2)
    falls = falls[falls >= bulk - first]
    if may_turn and falls.size:
        stretch, falls = stretch[: falls[0] + 1], falls[:0]
    declare = (
        _IF_AT_A_PARAMETER if has_plain_support(life) else "See that it has the support that it declares."
    )
    if not valid.any() or not np.any(stretch != 0):
        return (
            "its cumulative hazard is NaN, infinite or zero at every time. "
            f"Check the formula and the parameters. {declare}"
        )
    if stretch.min() < -_NEGLIGIBLE:
        return (
            f"its cumulative hazard goes below zero. {declare} "
            "Check the signs: H = -log S, and F runs from 0 to 1."
        )
    if falls.size:
        time = interpret(jax.jit(_grid), life)[first + falls[0]]
        return (
            f"its cumulative hazard falls near t = {time:.3g}. It must be monotone: "
            f"see that each method has the formula that its name says. {declare}"
        )
    if stretch[0] > 1e-3 and stretch[0] > 0.99 * stretch[min(100, len(stretch) - 1)]:
        if not has_plain_support(life):
            return f"its cumulative hazard is {stretch[0]:.3g} where its support starts, not 0. Correct it."
        return (
            f"its cumulative hazard tends to {stretch[0]:.3g} at t = 0, not to 0. {_IF_REAL} "
            "Subtract its value at 0 only if you mean the distribution that is truncated there."
        )
    return None


def _support_fault(life: Family, seen: dict[str, Any]) -> str | None:
    if not seen.get("is_defined", True):
        return (
            "its formula is NaN on a part of the whole line. If the support ends there, keep the formula "
            "inside it, as with jnp.maximum(1 + shape * z, 0)."
        )
    if seen.get("at_the_end", np.inf) < _SPENT:
        share = -np.expm1(-seen["at_the_end"])
        return f"its CDF is {share:.4g} at {life._ends[1]}, not 1. Normalise it, or make that jc.Positive."
    return None


def _limit_fault(life: Family, hazard: np.ndarray) -> str | None:
    by_cdf = not life._ends[1] and statements.primary(type(life)) == "cdf"
    if by_cdf and 0 < hazard[-1] < ROUNDING_HAZARD and hazard[-1] == hazard[-100]:
        return (
            f"its CDF tends to {-np.expm1(-hazard[-1]):.4g}, not to 1. Normalise it; "
            "or, if some units never fail, state cumulative_hazard instead."
        )
    return None


def _differ(name: str, given: np.ndarray, wanted: np.ndarray) -> bool:
    if "mean" in name and (np.isnan(wanted) or (np.isinf(wanted) and not np.isfinite(given))):
        # The numerical mean has lost its digits, or both agree that there is none.
        return False
    tolerance = 1e-3 if "mean" in name else 1e-5
    return not np.allclose(given, wanted, rtol=tolerance, atol=tolerance if name.startswith("log_") else 0)


def _is_proportional(life: Family, hazard: np.ndarray, rescaled: np.ndarray) -> bool:
    """At every time where both have their digits, since a formula may change long after its bulk."""
    highest = _SPENT if traits(type(life)).rounds or traits(type(life)).bounded else _LARGEST_COMPARED
    both = np.stack([hazard, rescaled * 2.0 ** life.multiplier_power()])
    is_compared = ((both > _NEGLIGIBLE) & (both < highest)).all(axis=0)
    return not _differ("", rescaled[is_compared], hazard[is_compared])


def _consistency_fault(life: Family, seen: dict[str, Any]) -> str | None:
    if not np.all(seen["slope"] > 0):
        return "its hazard is zero, negative or NaN inside its support. H must rise smoothly."
    for gradient in seen["gradients"]:
        for name, values in gradient.parameters.items():
            if not np.isfinite(values).all():
                return (
                    f"its gradient in {name} is NaN. Both branches of a jnp.where must be finite: "
                    "make the argument safe before the function, not the result after it."
                )
    source = statements.primary(type(life))
    for name, (given, wanted) in seen["overrides"].items():
        if _differ(name, given, wanted):
            given, wanted = (np.ravel(x) for x in np.broadcast_arrays(given, wanted))
            worst = np.argmax(np.abs(given - wanted))
            return (
                f"{name} does not agree with {source}: it gives {given[worst]:.6g} for {wanted[worst]:.6g}. "
                "Correct it, or delete it."
            )
    if "rescaled" in seen and not _is_proportional(life, seen["on_grid"], seen["rescaled"]):
        return f"H is not proportional to the multiplier {life.multiplier}. Correct it, or delete it."
    return None


@functools.lru_cache(maxsize=256)
def _remembered_fault(family: Any, values: tuple[float, ...], digest: str) -> str | None:
    return _fault(family(*values))


def _fault_of(life: Family) -> str | None:
    """A family is checked once for each meaning of its code, so that fits in a loop are quick."""
    digest, values = refresh(type(life)), tuple(life.parameters.values())
    if digest is None or not all(map(is_concrete, values)):
        return _fault(life)
    return _remembered_fault(type(life), values, digest)  # type: ignore[arg-type]


@at_inner_times()
def _fault(life: Family) -> str | None:
    source = statements.primary(type(life))
    if jax.eval_shape(lambda life: getattr(life, source)(_GRID), life).shape != _GRID.shape:
        return "its formula must give one value for each time. Do not sum or index t."
    if idle := _idle_parameter(life):
        return f"{idle} has no effect. Use it in the formula, or remove it."
    if source in statements.DENSITIES and (fault := _mass_fault(life)):
        return fault
    # A fit needs second derivatives, which some functions lack.
    jax.eval_shape(jax.jacfwd(jax.jacfwd(lambda life: life.log_density(1.0) + life.log_survival(1.0))), life)
    seen = interpret(_probe, life)
    with np.errstate(all="ignore"):
        return (
            _support_fault(life, seen)
            or _shape_fault(life, seen["on_grid"], seen["may_turn"])
            or (None if seen["may_turn"] else _limit_fault(life, seen["on_grid"]))
            or _consistency_fault(life, seen)
        )


def _check_shift(life: Any) -> None:
    """A formula only runs with its threshold at zero, so it must do no more than subtract it."""
    (name,), source, twin = thresholds_of(type(life)), statements.primary(life._twin), twin_of(life)
    written, t = (
        getattr(life._twin, source).__wrapped__,
        np.asarray(interpret(jax.jit(twin.quantile), _SHARES)),
    )
    moved = type(twin)(**twin.parameters)
    object.__setattr__(moved, name, float(t[0]) / 2)
    at_zero, subtracted, ignored = interpret(
        jax.jit(lambda t: [written(twin, t), written(moved, t + getattr(moved, name)), written(moved, t)]), t
    )
    if not any(np.allclose(at_zero, values, rtol=1e-6, atol=0) for values in (subtracted, ignored)):
        raise InputError(
            f"{life}: {name} is no shift of time. Use it only in t - {name}, or make it jc.Positive."
        )


def check_family(lifetime: Family | type[Family]) -> None:
    """Raise `InputError`, saying what to change, unless H is monotone from 0 with finite gradients.

    Give a lifetime with typical parameters, or the class for middling ones. A CDF must reach 1,
    and a density must integrate to 1. Methods that the family overrides are checked against its H.

    >>> import jaxcens as jc
    >>> class Backwards(jc.Family):
    ...     rate: jc.Positive
    ...     def cumulative_hazard(self, t):
    ...         return self.rate / (1 + t)
    >>> jc.check_family(Backwards)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    jaxcens.errors.InputError: Backwards(...): its cumulative hazard falls near t = ...
    """
    if is_model(lifetime) or isinstance(lifetime, LifetimeModel) or lifetime._parts:
        for part in _families_of(lifetime):
            check_family(part)
        return
    with jax.enable_x64(True):
        if isinstance(lifetime, type):
            lifetime = example(lifetime)
        if lifetime._twin:
            check_family(twin_of(lifetime))
            _check_shift(lifetime)
            return
        if lifetime.multiplier not in (None, *lifetime.domains):
            raise InputError(f"{lifetime}: its multiplier must name one of its parameters.")
        try:
            fault = _fault_of(lifetime)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{lifetime} cannot be evaluated by JAX ({type(error).__name__}: "
                f"{str(error).partition(chr(10))[0]}). "
                "Write it with jax.numpy, element by element, and with jnp.where in place of if."
            ) from None
    if fault is not None:
        raise InputError(f"{lifetime}: {fault}")


def _families_of(lifetime: Any) -> list[Any]:
    """Without the mixtures, whose parts stand for them."""
    if isinstance(lifetime, type):
        return [family for family in families_in(lifetime) if not family._parts]
    if isinstance(lifetime, LifetimeModel):
        return [x for each in lifetime.structure.components for x in _families_of(lifetime.life_of(each))]
    return [part.life_in(lifetime) for part in lifetime._parts] or [lifetime]


def check_if_custom(lifetime: Family | type[Family]) -> None:
    for part in _families_of(lifetime):
        if not is_ours(part if isinstance(part, type) else type(part)):
            check_family(part)
