"""How pure functions are run. This is the only package that touches JAX's internals."""
