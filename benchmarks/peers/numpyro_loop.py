"""NumPyro's NUTS on one sample at a time, compiled once, with as many draws as jaxcens takes."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

from benchmarks.peers import samples
from benchmarks.workloads import DRAWS, WARMUP

numpyro.enable_x64()


def _model(time: jax.Array, leaving: jax.Array) -> None:
    shape, scale = (numpyro.sample(name, dist.Gamma(1.0, 2.0)) for name in ("shape", "scale"))
    logs = jnp.log1p(time / scale)
    numpyro.factor("likelihood", jnp.sum(jnp.log(shape / scale) - logs - leaving * shape * logs))


@jax.jit
def _means(key: jax.Array, time: jax.Array, leaving: jax.Array) -> jax.Array:
    kernel = NUTS(_model, dense_mass=True)
    chains = MCMC(
        kernel,
        num_warmup=WARMUP,
        num_samples=DRAWS["nuts"] // 4,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    chains.run(key, time, leaving)
    return jnp.stack([chains.get_samples()[name].mean() for name in ("shape", "scale")])


def estimate(
    workload: str, time: np.ndarray, failed: np.ndarray, leaving: np.ndarray, seed: int = 0
) -> np.ndarray:
    return np.asarray(_means(jax.random.key(seed), time, leaving))


def run(workload: str, replications: int) -> np.ndarray:
    generator = np.random.default_rng(1)
    return np.mean(
        [estimate(workload, *samples.lomax(generator), seed) for seed in range(replications)], axis=0
    )
