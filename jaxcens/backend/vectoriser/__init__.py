"""A `vmap` for CPUs, which keeps the batch on the last axis of every array.

`jax.vmap` puts it first. That leaves a short axis innermost, where a CPU cannot vectorise.
"""
