"""A perceptron with one hidden layer, trained by a genetic algorithm (Zhang et al. 2005)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from engkit.base import require_number
from engkit.containers import Seed

_OFF, _ON = 0.1, 0.9
# Hidden activations computed at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**17
# The weights of a whole population: 512 MB.
_MOST_GENES = 2**26
# The paper names no operators. These are ours, chosen on simulated trials.
_TOURNAMENT = 2  # rivals for each parent's place
_BLEND = 0.5  # how far past its parents' values a child's gene may lie, in units of their gap
_GENES_MUTATED, _STEP = 0.03, 0.7  # the share of a mutant's genes that move, and how far
_INIT = 2.0  # the deviation of a hidden unit's input in the first generation


def layers(genes: np.ndarray, n_inputs: int, n_hidden: int) -> tuple[np.ndarray, np.ndarray]:
    """Return both layers of each chromosome as ``(networks, units, inputs + 1)``, bias last."""
    first, second = np.split(genes, [n_hidden * (n_inputs + 1)], axis=1)
    return first.reshape(len(genes), n_hidden, -1), second.reshape(len(genes), -1, n_hidden + 1)


def population_errors(
    genes: np.ndarray, X: np.ndarray, targets: np.ndarray, n_hidden: int
) -> np.ndarray:
    """Return the mean squared error of every network, all in the same matrix products.

    A unit sees its inputs less 0.5, so that a change of weight leaves its mean output nearly
    alone. As ``expit(z) - 0.5 = tanh(z / 2) / 2``, the quicker tanh serves for the logistic.
    """
    first, second = layers(genes.astype(np.float32) / 2, X.shape[1], n_hidden)
    first = first.reshape(-1, X.shape[1] + 1)
    inputs = np.vstack([X.T - 0.5, np.ones(len(X))], dtype=np.float32)
    wanted = (2 * targets.T - 1).astype(np.float32)
    weights, bias = second[..., :-1] / 2, second[..., -1:]
    total, size = np.zeros(len(genes)), max(_BATCH_VALUES // len(first), 32)
    for start in range(0, len(X), size):
        part = slice(start, start + size)
        hidden = np.tanh(first @ inputs[:, part]).reshape(len(genes), n_hidden, -1)
        miss = np.tanh(weights @ hidden + bias) - wanted[:, part]
        total += np.einsum("pcn,pcn->p", miss, miss)
    return total / (4 * targets.size)


def breed(
    genes: np.ndarray,
    errors: np.ndarray,
    crossover: float,
    mutation: float,
    rng: np.random.RandomState,
) -> np.ndarray:
    """Return as many children as there are parents: by tournament, blending and mutation."""
    count = len(genes)
    rivals = rng.randint(count, size=(2, count, _TOURNAMENT))
    winners = np.take_along_axis(rivals, errors[rivals].argmin(axis=-1)[..., None], axis=-1)
    mothers, fathers = genes[winners[..., 0]]
    crossed, mutated = rng.random_sample((2, count, 1)) < [[[crossover]], [[mutation]]]
    share = rng.uniform(-_BLEND, 1 + _BLEND, genes.shape)
    hit = rng.random_sample(genes.shape) < _GENES_MUTATED
    hit[np.arange(count), rng.randint(genes.shape[1], size=count)] = True
    steps = _STEP * rng.standard_normal(genes.shape)
    return mothers + crossed * share * (fathers - mothers) + mutated * hit * steps


def evolve(
    genes: np.ndarray,
    error_of: Callable[[np.ndarray], np.ndarray],
    children_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
    replace: int,
    generations: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best chromosome, and the least error after each generation."""
    genes, errors, curve = genes.copy(), error_of(genes), np.empty(generations)
    for generation in range(generations):
        children = children_of(genes, errors)
        theirs = error_of(children)
        best = np.argsort(theirs, kind="stable")[:replace]
        worst = np.argsort(errors, kind="stable")[-replace:]
        genes[worst], errors[worst] = children[best], theirs[best]
        curve[generation] = errors.min()
    return genes[errors.argmin()], curve


class GeneticNetwork(ClassifierMixin, BaseEstimator):
    """A logistic network with one hidden layer, evolved and not back-propagated.

    Each feature is scaled so that its training range is [0, 1]. There is an output for each
    class, whose target is 0.9 for that class and 0.1 for the others. The defaults are those of
    Zhang et al. (2005): 12 features and six classes give their 12-12-6 network.

    Parameters
    ----------
    hidden : int, optional
        The number of hidden units. By default one for each feature, or for each class if there
        are more of those.
    population : int
        The number of networks, and of children in each generation.
    crossover, mutation : float
        The chance that a child blends two parents, and the chance that it mutates.
    replace : int
        How many of the best children take the places of the worst parents.
    generations : int
        The number of generations.
    max_samples : int or None
        Of a longer table, this many rows are drawn once and judge the networks. Rare classes
        keep their rows first. None uses all, and time grows in line with their number.
    random_state : int or RandomState, optional
        The seed.

    Attributes
    ----------
    coefs_, intercepts_ : list of ndarray
        The weights ``(inputs, units)`` and biases of the two layers, for the scaled features.
    loss_curve_ : ndarray (generations,)
        The best network's mean squared error after each generation.
    loss_ : float
        Its last value.
    classes_ : ndarray
        The labels, in the order of the outputs.
    """

    def __init__(
        self,
        hidden: int | None = None,
        population: int = 50,
        crossover: float = 0.6,
        mutation: float = 0.4,
        replace: int = 20,
        generations: int = 200,
        max_samples: int | None = 3000,
        random_state: Seed = None,
    ) -> None:
        self.hidden = hidden
        self.population = population
        self.crossover = crossover
        self.mutation = mutation
        self.replace = replace
        self.generations = generations
        self.max_samples = max_samples
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Evolve the weights on a table ``(samples, features)`` and its labels."""
        self._check_parameters()
        table, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        # MinMaxScaler would leave a column of squared volts unscaled.
        self.low_, span = table.min(axis=0), np.ptp(table, axis=0)
        self.span_ = np.where(span > 1e-12 * np.abs(self.low_), span, np.inf)
        rng = check_random_state(self.random_state)
        rows = _draw(codes, self.max_samples or len(table), rng)
        X = self._scaled(table[rows])
        targets = np.where(codes[rows, None] == np.arange(len(self.classes_)), _ON, _OFF)
        n_hidden = self.hidden or max(X.shape[1], len(self.classes_))
        if int(self.population) * int(n_hidden) * (X.shape[1] + targets.shape[1]) > _MOST_GENES:
            raise ValueError(
                f"{self.population} networks of {n_hidden} hidden units on {X.shape[1]} features "
                f"have over {_MOST_GENES:,} weights. Lower hidden or population."
            )
        best, self.loss_curve_ = evolve(
            _first_generation(self.population, X, targets, n_hidden, rng),
            lambda genes: population_errors(genes, X, targets, n_hidden),
            lambda genes, errors: breed(genes, errors, self.crossover, self.mutation, rng),
            self.replace,
            self.generations,
        )
        self.loss_ = float(self.loss_curve_[-1])
        found = [layer[0].T for layer in layers(best[None], X.shape[1], n_hidden)]
        self.coefs_ = [layer[:-1].copy() for layer in found]
        self.intercepts_ = [layer[-1] - layer[:-1].sum(axis=0) / 2 for layer in found]
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the class whose output is largest."""
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the outputs divided by their sum. They are not calibrated."""
        check_is_fitted(self)
        out = self._scaled(validate_data(self, X, dtype=np.float64, reset=False))
        for weights, bias in zip(self.coefs_, self.intercepts_, strict=True):
            out = expit(out @ weights + bias)
        return out / out.sum(axis=1, keepdims=True)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return np.clip((X - self.low_) / self.span_, 0, 1)

    def _check_parameters(self) -> None:
        for name in ("hidden", "max_samples"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), at_least=1, whole=True)
        require_number("population", self.population, at_least=2, at_most=10_000, whole=True)
        require_number("replace", self.replace, at_least=1, below=self.population, whole=True)
        require_number("generations", self.generations, at_least=1, at_most=100_000, whole=True)
        require_number("crossover", self.crossover, at_least=0, at_most=1)
        require_number("mutation", self.mutation, at_least=0, at_most=1)


def _draw(codes: np.ndarray, count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return at most ``count`` rows, taken at random from each class in turn."""
    if len(codes) <= count:
        return np.arange(len(codes))
    turn = np.empty(len(codes))
    for code in range(codes.max() + 1):
        turn[codes == code] = rng.permutation(np.count_nonzero(codes == code))
    return np.argsort(turn, kind="stable")[:count]


def _first_generation(
    count: int, X: np.ndarray, targets: np.ndarray, n_hidden: int, rng: np.random.RandomState
) -> np.ndarray:
    """Return random networks whose units start in their steep range, near the mean target."""
    spread = np.sqrt(X.var(axis=0).sum()) or 1.0
    first = rng.normal(0, _INIT / spread, (count, n_hidden, X.shape[1] + 1))
    first[..., -1] = -first[..., :-1] @ (X.mean(axis=0) - 0.5)
    second = rng.normal(0, 1 / np.sqrt(n_hidden), (count, targets.shape[1], n_hidden + 1))
    second[..., -1] = logit(targets.mean(axis=0))
    return np.hstack([first.reshape(count, -1), second.reshape(count, -1)])
