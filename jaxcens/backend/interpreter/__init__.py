"""Running a traced JAX program with NumPy, for work that is smaller than its own compiling.

It knows JAX's primitives and no statistics, so the mathematics has one source.
"""
