"""A population of several kinds of unit, one of which may never fail."""

import functools
import itertools
from collections.abc import Container
from functools import reduce
from typing import Annotated, Any, NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating
from jaxcens.errors import InputError, check_limit
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import family_name
from jaxcens.families.ends import frozen_where
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import UNIT_INTERVAL, Rebuildable, ends_of

CURED = "cured"
# A part whose log density or log survival is below this adds nothing, and its derivatives may overflow.
_NOTHING = -1e30


class Part(NamedTuple):
    """`names` has the mixture's name for each of the family's parameters."""

    family: type[Family]
    names: dict[str, str]

    def life_with(self, values: Known) -> Family:
        return self.family._unflatten(None, (values[name] for name in self.names.values()))

    def life_in(self, mixed: Family) -> Family:
        return self.life_with({name: getattr(mixed, name) for name in self.names.values()})


def weight_names(parts: int) -> list[str]:
    """Each part but the last has a share of the units that the earlier parts leave."""
    return [f"weight_{number}{'_of_rest' if number > 1 else ''}" for number in range(1, parts)]


def log_weights(values: Known, parts: int) -> list[Array]:
    """Each part's share of the units that can fail."""
    found, log_rest = [], floating(0)
    for name in weight_names(parts):
        found.append(log_rest + jnp.log(values[name]))
        log_rest = log_rest + jnp.log1p(-values[name])
    return [*found, log_rest]


def weights_from(shares: list[Array]) -> dict[str, Array]:
    """The parameters that give the parts these shares, or shares in their proportion."""
    return {name: shares[index] / sum(shares[index:]) for index, name in enumerate(weight_names(len(shares)))}


def _log_sum(logs: list[Array]) -> Array:
    total = reduce(jnp.logaddexp, (jnp.where(x < _NOTHING, _NOTHING, x) for x in logs))
    return jnp.where(total < _NOTHING / 2, -jnp.inf, total)


class Mixture(Family):
    """Each mixture is a subclass."""

    def _log_shares(self) -> list[Array]:
        can_fail = jnp.log1p(-getattr(self, CURED)) if CURED in self.domains else 0
        return [can_fail + x for x in log_weights(self.parameters, len(self._parts))]

    def _of_each(self, name: str, t: Array, before_zero: float) -> list[Array]:
        """A part that starts at zero may stand beside one on the whole line."""
        values = []
        for life in (part.life_in(self) for part in self._parts):
            if is_real(life) == is_real(self):
                values.append(getattr(life, name)(t))
            else:
                value = getattr(frozen_where(t <= 0, life), name)(jnp.where(t > 0, t, 0.5))
                values.append(jnp.where(t > 0, value, before_zero))
        return values

    def cumulative_hazard(self, t: Array) -> Array:
        pairs = list(zip(self._log_shares(), self._of_each("cumulative_hazard", t, 0), strict=True))
        cured = [jnp.log(getattr(self, CURED))] if CURED in self.domains else []
        # A formula that overflows gives NaN where its part has long failed.
        pairs = [(share, jnp.where(hazard < -_NOTHING, hazard, -2 * _NOTHING)) for share, hazard in pairs]
        failed = reduce(jnp.add, (jnp.exp(share) * -jnp.expm1(-hazard) for share, hazard in pairs))
        log_survival = _log_sum([*(share - hazard for share, hazard in pairs), *cured])
        # Each of the two has its digits where it is small.
        is_early = failed < 0.5
        return -jnp.where(is_early, jnp.log1p(-jnp.where(is_early, failed, 0)), log_survival)

    def _log_densities(self, t: Array) -> list[Array]:
        """Of failing at t from each part."""
        pairs = zip(self._log_shares(), self._of_each("log_density", t, -jnp.inf), strict=True)
        return [share + jnp.where(x > _NOTHING, x, 2 * _NOTHING) for share, x in pairs]

    def log_density(self, t: Array) -> Array:
        return _log_sum(self._log_densities(t))

    @classmethod
    def _by_density(cls) -> bool:
        return True

    def _rounds(self) -> bool:
        return any(part.life_in(self)._rounds() for part in self._parts)

    def _rough_place(self, log_z: Array) -> Array:
        return (
            super()._rough_place(log_z) if is_real(self) else self._parts[0].life_in(self)._rough_place(log_z)
        )

    def _unless_cured(self, moment: Array) -> Array:
        return jnp.full_like(moment, jnp.inf) if CURED in self.domains else moment

    def _averaged(self, values: list[Array]) -> Array:
        return reduce(jnp.add, (jnp.exp(w) * x for w, x in zip(self._log_shares(), values, strict=True)))

    def mean(self) -> Array:
        return self._unless_cured(self._averaged([part.life_in(self).mean() for part in self._parts]))

    def log_mean(self) -> Array:
        return jnp.log(self.mean())

    def standard_deviation(self) -> Array:
        lives = [part.life_in(self) for part in self._parts]
        means, variances = [x.mean() for x in lives], [x.standard_deviation() ** 2 for x in lives]
        within, centre = self._averaged(variances), self._averaged(means)
        between = self._averaged([(mean - centre) ** 2 for mean in means])
        return self._unless_cured(jnp.where(jnp.isinf(within), within, jnp.sqrt(within + between)))


def like_parts(family: Any, known: Container[str]) -> list[tuple[int, int]]:
    """The pairs of parts that could trade places. Put in order one after another, they sort the parts."""
    parts = family._parts
    if any(name in known for name in weight_names(len(parts))):
        return []
    free = [index for index, part in enumerate(parts) if not any(x in known for x in part.names.values())]
    return [(i, j) for i, j in itertools.combinations(free, 2) if parts[i].family is parts[j].family]


def in_order_of_medians(family: Any, values: Known, known: Container[str]) -> dict[str, Array]:
    """The same mixture, with its like parts renamed. `values` are those that are not `known`."""
    values, parts = dict(values), family._parts
    if not (pairs := like_parts(family, known)):
        return values
    medians = {i: parts[i].life_with(lax.stop_gradient(values)).quantile(0.5) for i in set(sum(pairs, ()))}
    shares = list(map(jnp.exp, log_weights(values, len(parts))))
    for i, j in pairs:
        is_reversed = medians[i] > medians[j]
        names = zip(parts[i].names.values(), parts[j].names.values(), strict=True)
        table: Any
        for table, one, other in [(medians, i, j), (shares, i, j), *((values, *pair) for pair in names)]:
            table[one], table[other] = (
                jnp.where(is_reversed, table[other], table[one]),
                jnp.where(is_reversed, table[one], table[other]),
            )
    return values | weights_from(shares)


def _check_parts(families: tuple[Any, ...], cure: bool) -> None:
    if len(families) + cure < 2:
        raise InputError("A mixture needs two families, or one with cure=True.")
    check_limit("parts of a mixture", len(families))
    for family in families:
        if not (isinstance(family, type) and issubclass(family, Family) and family._shifts):
            raise InputError(f"A part of a mixture is a family itself, such as jc.Weibull, not {family!r}.")
        if family._parts:
            raise InputError(f"{family.__name__} is a mixture already. List all the parts in one.")
        if cure and CURED in family.domains and len(families) == 1:
            raise InputError(f"{family.__name__} has a parameter {CURED}, as a cure has. Rename it.")
        for end in (end for end in ends_of(family).values() if len(families) > 1 or end.side > 0):
            raise InputError(
                f"{family_name(family)} cannot be a part here: the data would not bound its {end.noun}, "
                "and the likelihood would have a peak or a corner at each time. Use a family with no end."
            )


@functools.lru_cache(maxsize=256)
def _mixture(families: tuple[Any, ...], cure: bool) -> Any:
    suffixes = [f"_{number}" for number in range(1, len(families) + 1)] if len(families) > 1 else [""]
    parts = tuple(
        Part(family, {name: name + suffix for name in family.domains})
        for family, suffix in zip(families, suffixes, strict=True)
    )
    domains = {whole: part.family.domains[name] for part in parts for name, whole in part.names.items()}
    domains |= dict.fromkeys([*weight_names(len(parts)), *([CURED] if cure else [])], UNIT_INTERVAL)
    body = {
        "__annotations__": {name: Annotated[Number, domain] for name, domain in domains.items()},
        "__module__": __name__,
        "_recipe": (_mixture, (families, cure)),
        "_parts": parts,
        "support": "real" if any(map(is_real, families)) else None,
    }
    name = "+".join(map(family_name, families)) + (" with cure" if cure else "")
    return Rebuildable(name, (Mixture,), body)


def mixture(*families: type[Family], cure: bool = False) -> type[Family]:
    """The family with S = cured + (1 − cured)·Σ wᵢ·Sᵢ, where each unit is of one of the `families`.

    Its parameters are those of the parts, as `shape_1` and `shape_2`, and then the first part's share
    `weight_1`. With three parts, `weight_2_of_rest` is the second's share of the other units. With `cure`,
    a share `cured` never fails, and a single family keeps its own names. All are numbers, or arrays that
    broadcast. A fit puts parts of one family in the order of their medians.

    >>> import jaxcens as jc
    >>> Mixed = jc.mixture(jc.Exponential, jc.Exponential)
    >>> print(f"{Mixed(rate_1=1.0, rate_2=0.1, weight_1=0.25).mean():.2f}")
    7.75
    >>> print(f"{jc.mixture(jc.Weibull, cure=True)(shape=2.0, scale=1.0, cured=0.3).survival(50.0):.2f}")
    0.30
    """
    _check_parts(families, bool(cure))
    return _mixture(cast(Any, families), bool(cure))


def with_cure(family: type[Family]) -> type[Family]:
    """A family or a mixture, with a share that never fails."""
    if family._parts and family._twin:
        raise InputError(f"{family.__name__} takes no cure afterwards. Give threshold and cure together.")
    return mixture(*([part.family for part in family._parts] or [family]), cure=True)
