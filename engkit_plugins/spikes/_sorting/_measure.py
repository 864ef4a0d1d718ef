"""The measure of fit: twice the negative log likelihood of a whitened signal, given its spikes.

It is the sum of three terms, and a change to the templates is made only if it lowers that sum.
"""

import numpy as np

Values = np.ndarray | np.integer | float
# A real spike misses its template in about this many independent ways, however large it is.
FREEDOM = 12.0
JITTER = 0.02  # share of its energy by which any real spike may miss it


def _bounds(size: Values, spike: Values) -> tuple[Values, Values]:
    return size + 2 * (2 * size) ** 0.5, FREEDOM + JITTER * spike


def misfit_weight(energy: np.ndarray, size: int, spike: float) -> np.ndarray:
    """Return the slope of `misfit_cost`, by which a spike counts towards a mean."""
    noise, scale = _bounds(size, spike)
    return FREEDOM / (scale + np.maximum(energy - noise, 0))


def misfit_cost(energy: np.ndarray, size: Values, spike: Values) -> np.ndarray:
    """Return the cost of leaving ``energy`` in ``size`` samples, under a ``spike`` of that energy.

    It is the energy itself while noise can account for that. Beyond, the variance is taken to be
    unknown and the cost grows as a logarithm, so that a large spike is judged by the share of its
    misfit that a change removes, and no outlier decides anything.
    """
    noise, scale = _bounds(size, spike)
    return np.minimum(energy, noise) + FREEDOM * np.log1p(np.maximum(energy - noise, 0) / scale)


def spike_price(counts: np.ndarray, n_times: float) -> np.ndarray:
    """Return twice the log odds against a spike at one sample, if there are ``counts`` in all."""
    return 2 * np.log(n_times / counts)


def template_price(size: int | np.integer) -> float:
    """Return what a template of ``size`` samples must save: more than it would on noise."""
    return min(int(size), 60) + 3 * FREEDOM


def label_cost(first: float, second: float) -> float:
    """Return how much more the spikes of two templates cost than if they shared one."""
    counts = np.array([first, second])
    return float(counts @ spike_price(counts, first + second))
