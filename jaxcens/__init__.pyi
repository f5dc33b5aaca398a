from . import plot as plot
from .censoring.plan import Plan as Plan
from .censoring.removals import (
    BetaBinomial as BetaBinomial,
    Binomial as Binomial,
    DiscreteUniform as DiscreteUniform,
)
from .censoring.sample import Sample as Sample
from .censoring.simulate import simulate as simulate
from .data.compare import compare as compare
from .data.family_check import check_family as check_family
from .data.fit import fit as fit
from .data.planning import best_plans as best_plans
from .design.expected import (
    expected_duration as expected_duration,
    expected_information as expected_information,
)
from .errors import InputError as InputError
from .families.exponentiated import BurrX as BurrX, ExpExponential as ExpExponential, ExpWeibull as ExpWeibull
from .families.family import Family as Family
from .families.gamma import Gamma as Gamma
from .families.log_scale import LogLogistic as LogLogistic, LogNormal as LogNormal
from .families.parameters import Positive as Positive, Probability as Probability, Real as Real
from .families.proportional import (
    BurrXII as BurrXII,
    Exponential as Exponential,
    Gompertz as Gompertz,
    Lomax as Lomax,
    Rayleigh as Rayleigh,
    Weibull as Weibull,
)
from .files.layout import Layout as Layout
from .inference.bayes.credible import credible_interval as credible_interval, hpd_interval as hpd_interval
from .inference.bayes.losses import bayes_estimate as bayes_estimate, entropy as entropy, linex as linex
from .inference.bayes.model import numpyro_model as numpyro_model
from .inference.bayes.posterior import posterior as posterior, removal_posterior as removal_posterior
from .inference.bootstrap import bootstrap as bootstrap
from .inference.exact import exact_interval as exact_interval, umvu as umvu
from .inference.goodness import kaplan_meier as kaplan_meier
from .inference.likelihood import (
    log_likelihood as log_likelihood,
    removal_log_likelihood as removal_log_likelihood,
)
from .inference.mle import mle as mle, mps as mps, removal_mle as removal_mle
from .inference.profile import profile_interval as profile_interval
from .inference.status import Status as Status
from .inference.wald import (
    estimate as estimate,
    wald_interval as wald_interval,
    wald_log_interval as wald_log_interval,
)
from .reports.publish import report as report, run as run
from .studies.folder import load as load
from .studies.replay import replay as replay
from .studies.replicate import replicate as replicate
from .studies.study import Study as Study, read_study as read_study

__version__: str
