"""Inference from progressively censored life tests, on JAX.

Names load on first use, so the command line starts quickly. Importing changes no JAX setting.
"""

from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["InputError"],
    "families.parameters": ["Positive", "Probability", "Real"],
    "families.family": ["Family"],
    "families.proportional": ["BurrXII", "Exponential", "Gompertz", "Lomax", "Rayleigh", "Weibull"],
    "families.exponentiated": ["BurrX", "ExpExponential", "ExpWeibull"],
    "families.log_scale": ["LogLogistic", "LogNormal"],
    "families.gamma": ["Gamma"],
    "censoring.removals": ["BetaBinomial", "Binomial", "DiscreteUniform"],
    "censoring.plan": ["Plan"],
    "censoring.sample": ["Sample"],
    "censoring.simulate": ["simulate"],
    "inference.status": ["Status"],
    "inference.likelihood": ["log_likelihood", "removal_log_likelihood"],
    "inference.mle": ["mle", "mps", "removal_mle"],
    "inference.wald": ["estimate", "wald_interval", "wald_log_interval"],
    "inference.profile": ["profile_interval"],
    "inference.exact": ["exact_interval", "umvu"],
    "inference.bootstrap": ["bootstrap"],
    "inference.bayes.model": ["numpyro_model"],
    "inference.bayes.posterior": ["posterior", "removal_posterior"],
    "inference.bayes.losses": ["bayes_estimate", "entropy", "linex"],
    "inference.bayes.credible": ["credible_interval", "hpd_interval"],
    "design.expected": ["expected_duration", "expected_information"],
    "inference.goodness": ["kaplan_meier"],
    "data.headers": ["Layout"],
    "data.family_check": ["check_family"],
    "data.fit": ["fit"],
    "data.compare": ["compare"],
    "data.planning": ["best_plans"],
    "studies.replicate": ["replicate"],
    "studies.study": ["Study", "read_study"],
    "studies.folder": ["load"],
    "studies.replay": ["replay"],
    "reports.publish": ["report", "run"],
    "reports": ["plot"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxcens' has no attribute '{name}'")
    globals()[name] = getattr(__import__(f"jaxcens.{_HOME_OF[name]}", fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
