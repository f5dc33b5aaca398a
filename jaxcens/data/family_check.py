"""The usual mistakes in a user's family."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.errors import InputError
from jaxcens.families.catalogue import BUILT_IN
from jaxcens.families.family import Family

_SHARES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])


@jax.jit
def _probe(life: Family) -> dict[str, Any]:
    def terms(life: Family) -> jax.Array:
        return life.log_density(times)

    grid = jnp.logspace(-150, 150, 3001)
    levels = -jnp.log1p(-_SHARES)
    times = Family.inverse_cumulative_hazard(life, levels)
    # Where some units never fail, H stops short of the higher levels.
    times = jnp.where(levels < 0.99 * life.hazard_reached_by(1e150), times, times[0])
    hazard, slope = jax.jvp(life.cumulative_hazard, (times,), (jnp.ones_like(times),))
    seen = {
        "grid": grid,
        "on_grid": life.cumulative_hazard(grid),
        "times": times,
        "hazard": hazard,
        "slope": slope,
        "stated_slope": life.hazard(times),
        "round_trip": life.inverse_cumulative_hazard(hazard),
        "cdf": life.cdf(times),
        "gradients": (jax.jacfwd(terms)(life), jax.grad(lambda life: terms(life).sum())(life)),
    }
    if life.multiplier is not None:
        doubled = life.replace(**{life.multiplier: 2 * getattr(life, life.multiplier)})
        seen["rescaled"] = doubled.cumulative_hazard(times) / 2.0 ** life.multiplier_power()
    return seen


def _shape_fault(grid: np.ndarray, hazard: np.ndarray) -> str | None:
    # Past the end of a bounded support a formula may do anything, so only the first stretch counts.
    valid = np.isfinite(hazard)
    first = int(np.argmax(valid))
    stretch = hazard[first:][: int(np.argmin(np.append(valid[first:], False)))]
    stretch = stretch[: int(np.argmax(np.append(stretch > 30, True))) + 1]
    if not valid.any() or not np.any(stretch != 0):
        return (
            "its cumulative hazard is NaN, infinite or zero at every time. "
            "Check the formula and the parameters."
        )
    if stretch.min() < -1e-9:
        return "its cumulative hazard goes below zero. Check the signs: H = -log S, and F runs from 0 to 1."
    if (falls := np.flatnonzero(np.diff(stretch) < -1e-7 * stretch[:-1] - 1e-14)).size:
        return (
            f"its cumulative hazard falls near t = {grid[first + falls[0]]:.3g}. It must be monotone: "
            "state H or the CDF, not the hazard, the density or the survival function."
        )
    if stretch[0] > 1e-3 and stretch[0] > 0.99 * stretch[min(100, len(stretch) - 1)]:
        return f"its cumulative hazard tends to {stretch[0]:.3g} at t = 0, not to 0. Subtract its value at 0."
    return None


def _limit_fault(life: Family, hazard: np.ndarray) -> str | None:
    by_cdf = type(life).cumulative_hazard is Family.cumulative_hazard
    if by_cdf and hazard[-1] < 30 and hazard[-1] == hazard[-100]:
        return (
            f"its CDF tends to {-np.expm1(-hazard[-1]):.4g}, not to 1. Normalise it; "
            "or, if some units never fail, state cumulative_hazard instead."
        )
    return None


def _consistency_fault(life: Family, seen: dict[str, Any]) -> str | None:
    def differ(a: np.ndarray, b: np.ndarray) -> bool:
        return not np.allclose(a, b, rtol=1e-5, atol=0)

    if not np.all(seen["slope"] > 0):
        return (
            "its hazard is zero, negative or NaN inside its support. "
            "H must rise smoothly, and a CDF must not pass 1."
        )
    for gradient in seen["gradients"]:
        for name, values in gradient.parameters.items():
            if not np.isfinite(values).all():
                return (
                    f"its gradient in {name} is NaN. Both branches of a jnp.where must be finite: "
                    "make the argument safe before the function, not the result after it."
                )
            if not np.any(values) and gradient is seen["gradients"][0]:
                return f"{name} has no effect. Use it in the formula, or remove it."
    checks = [
        (seen["stated_slope"], seen["slope"], "log_hazard is not the log of the slope of cumulative_hazard"),
        (seen["round_trip"], seen["times"], "inverse_cumulative_hazard does not invert cumulative_hazard"),
        (seen["cdf"], -np.expm1(-seen["hazard"]), "cdf is not 1 - exp(-cumulative_hazard)"),
        (
            seen.get("rescaled", seen["hazard"]),
            seen["hazard"],
            f"H is not proportional to the multiplier {life.multiplier}",
        ),
    ]
    return next((f"{fault}. Correct it, or delete it." for a, b, fault in checks if differ(a, b)), None)


def check_family(lifetime: Family | type[Family]) -> None:
    """Raise `InputError`, saying what to change, unless H is monotone from 0 with finite gradients.

    Give a lifetime with typical parameters, or the class for middling ones. A CDF must reach 1.
    Methods that the family overrides are checked against its H.

    >>> import jaxcens as jc
    >>> class Backwards(jc.Family):
    ...     rate: jc.Positive
    ...     def cumulative_hazard(self, t):
    ...         return self.rate / (1 + t)
    >>> jc.check_family(Backwards)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    jaxcens.errors.InputError: Backwards(...): its cumulative hazard falls near t = ...
    """
    with jax.enable_x64(True):
        if isinstance(lifetime, type):
            lifetime = lifetime(
                **{name: round(float(domain.constrain(0.3)), 2) for name, domain in lifetime.domains.items()}
            )
        if lifetime.multiplier not in (None, *lifetime.domains):
            raise InputError(f"{lifetime}: its multiplier must name one of its parameters.")
        try:
            seen = jax.device_get(_probe(lifetime))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{lifetime} cannot be evaluated by JAX ({type(error).__name__}: "
                f"{str(error).partition(chr(10))[0]}). "
                "Write it with jax.numpy, element by element, and with jnp.where in place of if."
            ) from None
    if seen["on_grid"].shape != seen["grid"].shape:
        raise InputError(f"{lifetime}: its formula must give one value for each time. Do not sum or index t.")
    fault = (
        _shape_fault(seen["grid"], seen["on_grid"])
        or _limit_fault(lifetime, seen["on_grid"])
        or _consistency_fault(lifetime, seen)
    )
    if fault is not None:
        raise InputError(f"{lifetime}: {fault}")


def check_if_custom(lifetime: Family | type[Family]) -> None:
    if (lifetime if isinstance(lifetime, type) else type(lifetime)) not in BUILT_IN.values():
        check_family(lifetime)
