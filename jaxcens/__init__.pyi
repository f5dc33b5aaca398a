from . import plot as plot
from .analyses.compare import compare as compare
from .analyses.compare_plans import compare_plans as compare_plans
from .analyses.fit import fit as fit
from .analyses.planning import best_plans as best_plans
from .backend.execution.replicate import replicate as replicate
from .censoring.complete import censor as censor
from .censoring.plan import Plan as Plan
from .censoring.plans import Plans as Plans
from .censoring.removals import (
    BetaBinomial as BetaBinomial,
    Binomial as Binomial,
    DiscreteUniform as DiscreteUniform,
)
from .censoring.sample import Sample as Sample
from .censoring.samples import Samples as Samples
from .censoring.simulate import simulate as simulate
from .design.expected import (
    expected_duration as expected_duration,
    expected_information as expected_information,
)
from .design.moments import order_moments as order_moments
from .errors import InputError as InputError
from .families.exponentiated import BurrX as BurrX, ExpExponential as ExpExponential, ExpWeibull as ExpWeibull
from .families.family import Family as Family
from .families.gamma import Gamma as Gamma
from .families.location_scale import (
    Logistic as Logistic,
    Normal as Normal,
    SmallestExtreme as SmallestExtreme,
)
from .families.log_scale import LogLogistic as LogLogistic, LogNormal as LogNormal
from .families.mixture import mixture as mixture
from .families.parameters import (
    LowerEnd as LowerEnd,
    Positive as Positive,
    Probability as Probability,
    Real as Real,
    Threshold as Threshold,
    UpperEnd as UpperEnd,
)
from .families.proportional import (
    BurrXII as BurrXII,
    Exponential as Exponential,
    Gompertz as Gompertz,
    Lomax as Lomax,
    Pareto as Pareto,
    Rayleigh as Rayleigh,
    Weibull as Weibull,
)
from .files.layout import Layout as Layout
from .inference.bayes.bridge import as_numpyro as as_numpyro, from_numpyro as from_numpyro
from .inference.bayes.entry import posterior as posterior, removal_posterior as removal_posterior
from .inference.bayes.nuts import numpyro_model as numpyro_model
from .inference.bootstrap import bootstrap as bootstrap
from .inference.delta import estimate as estimate
from .inference.goodness import kaplan_meier as kaplan_meier
from .inference.likelihood import (
    log_likelihood as log_likelihood,
    removal_log_likelihood as removal_log_likelihood,
)
from .inference.mle import mle as mle, removal_mle as removal_mle
from .lifetimes.model import model as model
from .methods.bayes_estimate import bayes_estimate as bayes_estimate, entropy as entropy, linex as linex
from .methods.credible import credible_interval as credible_interval
from .methods.decorators import (
    estimator as estimator,
    interval as interval,
    p_value as p_value,
    statistic as statistic,
)
from .methods.exact import exact_interval as exact_interval
from .methods.hpd import hpd_interval as hpd_interval
from .methods.mps import mps as mps
from .methods.profile import profile_interval as profile_interval
from .methods.umvu import umvu as umvu
from .methods.wald import wald_interval as wald_interval
from .methods.wald_log import wald_log_interval as wald_log_interval
from .numerics.status import Status as Status
from .reports.publish import report as report
from .requests.family_check import check_family as check_family
from .studies.replay import replay as replay
from .studies.run.api import run as run
from .studies.spec.study import Study as Study, read_study as read_study
from .studies.store.loading import load as load
from .studies.verify import verify as verify

__version__: str
