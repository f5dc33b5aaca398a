"""The one list of methods."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxcens.inference.engines import ENGINES
from jaxcens.methods.absolute import Absolute
from jaxcens.methods.balanced import Balanced
from jaxcens.methods.bias_corrected import BiasCorrected
from jaxcens.methods.bootstrap import BootstrapMean
from jaxcens.methods.bootstrap_t import BootstrapT
from jaxcens.methods.calibrated import Calibrated
from jaxcens.methods.chi_square import ChiSquare
from jaxcens.methods.credible import Credible
from jaxcens.methods.entropy import Entropy
from jaxcens.methods.exact import Exact
from jaxcens.methods.fit_tests import AndersonDarling, KolmogorovSmirnov
from jaxcens.methods.hpd import HighestDensity
from jaxcens.methods.least_squares import LeastSquares
from jaxcens.methods.linex import Linex
from jaxcens.methods.logarithmic import Logarithmic
from jaxcens.methods.median import Median
from jaxcens.methods.mle import Maximiser, MaximumLikelihood
from jaxcens.methods.mps import ProductOfSpacings
from jaxcens.methods.percentile import Percentile
from jaxcens.methods.plug_in import PlugIn
from jaxcens.methods.precautionary import Precautionary
from jaxcens.methods.profile import Profile
from jaxcens.methods.rank_regression import RankRegression
from jaxcens.methods.selection import Aic, Aicc, Bic
from jaxcens.methods.squared import Squared
from jaxcens.methods.target_tests import LikelihoodRatio, Score, WaldTest
from jaxcens.methods.umvu import Umvu
from jaxcens.methods.wald import Wald
from jaxcens.methods.wald_log import WaldLog
from jaxcens.stages.intermediates import Base
from jaxcens.stages.method import Estimator, IntervalMethod, Method

_LIST: list[type[Method]] = [
    MaximumLikelihood,
    ProductOfSpacings,
    LeastSquares,
    RankRegression,
    Umvu,
    Median,
    BootstrapMean,
    BiasCorrected,
    Squared,
    Absolute,
    Logarithmic,
    Linex,
    Entropy,
    Precautionary,
    Balanced,
    Wald,
    WaldLog,
    Profile,
    Exact,
    ChiSquare,
    Percentile,
    BootstrapT,
    PlugIn,
    Calibrated,
    Credible,
    HighestDensity,
]

METHODS = {kind.word: kind for kind in _LIST}
ESTIMATORS = {word: kind for word, kind in METHODS.items() if issubclass(kind, Estimator)}
INTERVALS = {word: kind for word, kind in METHODS.items() if issubclass(kind, IntervalMethod)}
TARGET_TESTS: dict[str, Any] = {kind.word: kind for kind in (LikelihoodRatio, WaldTest, Score)}
FIT_TESTS = {kind.word: kind for kind in (KolmogorovSmirnov, AndersonDarling)}
CRITERIA = {kind.word: kind for kind in (Aic, Aicc, Bic)}
BASES: dict[str, Base] = {
    **{word: kind.criterion for word, kind in METHODS.items() if issubclass(kind, Maximiser)},
    **{engine: engine for engine in ENGINES if engine != "auto"},
}


def signatures(methods: Mapping[str, type[Method]]) -> dict[str, tuple[str, ...]]:
    """The names of each word's arguments."""
    return {
        word: tuple(field.name for field in dataclasses.fields(kind)[1:]) for word, kind in methods.items()
    }
