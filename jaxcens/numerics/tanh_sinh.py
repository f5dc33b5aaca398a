"""The tanh-sinh rule, which takes a singularity at an end of its interval in its stride."""

import numpy as np

from jaxcens.backend.fineness import fineness

_FIRST_PLACE, _NODES_IN_A_UNIT, _NODES = -24, 7, 44


def tanh_sinh() -> tuple[np.ndarray, np.ndarray]:
    """Nodes on [0, 1], and their weights up to a common factor."""
    indices = (_FIRST_PLACE + np.arange(_NODES * fineness()) / fineness()) / _NODES_IN_A_UNIT
    stretched = np.pi * np.sinh(indices)
    return 1 / (1 + np.exp(-stretched)), np.cosh(indices) / np.cosh(stretched / 2) ** 2
