"""The built-in families, by the names that study files and flags use."""

from jaxcens.families.exponentiated import BurrX, ExpExponential, ExpWeibull
from jaxcens.families.family import Family
from jaxcens.families.gamma import Gamma
from jaxcens.families.location_scale import Logistic, Normal, SmallestExtreme
from jaxcens.families.log_scale import LogLogistic, LogNormal
from jaxcens.families.proportional import BurrXII, Exponential, Gompertz, Lomax, Pareto, Rayleigh, Weibull
from jaxcens.words import plain

FROM_ZERO: dict[str, type[Family]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "rayleigh": Rayleigh,
    "gompertz": Gompertz,
    "lomax": Lomax,
    "burr-xii": BurrXII,
    "burr-x": BurrX,
    "exp-exponential": ExpExponential,
    "exp-weibull": ExpWeibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "gamma": Gamma,
}
BUILT_IN = FROM_ZERO | {
    "pareto": Pareto,
    "normal": Normal,
    "logistic": Logistic,
    "smallest-extreme": SmallestExtreme,
}


def built_in_named(text: str) -> type[Family] | None:
    """In any letter case, and with any separators."""
    letters = plain(text).replace("-", "")
    return next((family for name, family in BUILT_IN.items() if name.replace("-", "") == letters), None)


def family_name(family: type) -> str:
    return next((name for name, built_in in BUILT_IN.items() if built_in is family), family.__name__)
