"""What the spatial filters share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from engkit.base import Processor, Reach, SignalStage
from engkit.containers import Finding, Signal, Signals, is_many
from engkit.metrics import separation_scorer, source_stretches
from engkit_plugins.spatial._covariance import centred, covariance, live_contacts, signal_space
from engkit_plugins.spatial._failing import AGREEING, BLOCK, Filtering

# The contacts that the user has heard of, for each recording that is being filtered.
_TOLD: WeakKeyDictionary = WeakKeyDictionary()


@dataclass(frozen=True)
class Calibration:
    """Centred data ``(contacts, times)`` and covariances, with the space that they fill."""

    data: list[np.ndarray]
    covs: list[np.ndarray]
    rest: np.ndarray | None
    live: np.ndarray
    basis: np.ndarray

    def reduce(self, cov: np.ndarray) -> np.ndarray:
        """Return a covariance in the coordinates of ``basis``, where it has full rank."""
        return self.basis.T @ cov @ self.basis


class SpatialFilter(SignalStage):
    """Base of the stages that give each source as one weighted sum of the contacts.

    `Champagne` documents the fitted attributes. The filters carry on without a contact that fails
    or is marked bad after `fit`.
    """

    needs_sfreq = False
    tolerates_bads = True
    # A gain that all contacts share does not harm a separation, so only a large change is news.
    level_tolerance = 2.0

    def _design(self, calibration: Calibration) -> None:
        """Set the fitted attributes, by way of `_set_filters`."""
        raise NotImplementedError

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Gather each source's data, and design the filters."""
        found = source_stretches(signals, y, self.fit_values // 2 // len(self.ch_names_))
        data = {name: centred([part.read() for part in parts]) for name, parts in found.items()}
        rest = data.pop("rest", None)
        if not data:
            raise ValueError("The recordings hold only rest. Name the active source of each.")
        if clash := [n for n in data if n in self.ch_names_in_ and n not in self.ch_names_]:
            raise ValueError(f"The sources {clash} are named like other channels. Rename them.")
        if (order := self.__dict__.pop("_order", None)) is not None:
            if set(order) != set(data):
                raise ValueError(
                    f"The filters separate {order}, and these recordings hold {list(data)}. To "
                    "recalibrate, give a second or more of each source, by its name."
                )
            data = {name: data[name] for name in order}
        self.sources_ = list(data)
        self._design(self._calibration(data, rest))
        self.summarise(signals)

    def summarise(self, signals: Sequence[Signal]) -> None:
        """Keep the summary, and allow for silence, which a calibration need not hold."""
        super().summarise(signals)
        if self.summary_:
            # What the other contacts do not predict is the amplifier's noise, the least there is.
            powers = np.diag(self.covariance_) * np.diag(np.linalg.pinv(self.covariance_, 1e-9))
            self.summary_["low"] -= np.log(np.maximum(powers, 1))[:, None] / 2

    def recalibrate(self, X: Signals, y: ArrayLike | None = None) -> None:
        """Design the filters again, for the same sources in the same order."""
        self.accept(X)
        self._order = self.sources_
        self.fit(X, y)
        self.__dict__.pop("_order", None)

    def _calibration(self, data: dict[str, np.ndarray], rest: np.ndarray | None) -> Calibration:
        """Check the data of each named condition, and find the space that they fill."""
        least = 10 * len(self.ch_names_)
        for name, x in data.items():
            if x.shape[1] < least:
                raise ValueError(
                    f"The calibration of {name!r} is too short: it has {x.shape[1]} samples and "
                    f"needs at least {least}. Record a second or more. An array has time on its "
                    "last axis."
                )
            if not np.ptp(x, axis=1).any():
                raise ValueError(f"The calibration of {name!r} is flat. Check the recording.")
        covs = [covariance(x) for x in data.values()]
        live = live_contacts(covs)
        self.dead_contacts_ = [n for n, ok in zip(self.ch_names_, live, strict=True) if not ok]
        usable = rest is not None and rest.shape[1] >= least and np.ptp(rest, axis=1).any()
        basis = signal_space(np.mean(covs, axis=0), live)
        self.covariance_ = basis @ basis.T @ np.mean(covs, axis=0) @ basis @ basis.T
        return Calibration(list(data.values()), covs, rest if usable else None, live, basis)

    def _set_filters(self, filters: np.ndarray, covs: list[np.ndarray]) -> None:
        """Keep the filters, with the gain and sign that each source's covariance implies."""
        patterns = np.array([cov @ w / (w @ cov @ w) for w, cov in zip(filters, covs, strict=True)])
        peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
        self.filters_, self.patterns_ = filters * peaks, patterns / peaks

    def reach(self) -> Reach:
        """Return the earlier blocks that tell which contacts have failed."""
        return Reach(AGREEING * BLOCK, step=BLOCK) if hasattr(self, "covariance_") else Reach()

    @property
    def delay_(self) -> float:
        """No wait: each sample is filtered as it comes."""
        check_is_fitted(self, "filters_")
        return 0.0

    def output_channels(self) -> list[str]:
        """Return the sources' names."""
        return self.sources_

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``(sources, times)``."""
        return self._filtering([]).push(x)

    def apply_at(self, x: np.ndarray, signal: Signal, offset: int) -> np.ndarray:
        """Filter without the contacts that are marked bad or have failed, and tell of them."""
        bads = [self.ch_names_[signal.rows.index(row)] for row in signal.muted]
        filtering = self._filtering(bads)
        out = filtering.push(x)
        self._tell(filtering, offset, _TOLD.setdefault(signal, set()))
        return out

    def transform(self, X: Any) -> Any:
        """Return the sources, in the same kind of container as ``X``."""
        signals, told = self.accept(X), set[str]()
        _TOLD.update(dict.fromkeys(signals, told))
        results = [self._transform_one(signal) for signal in signals]
        self.check_drift(signals, [*told, *self.dead_contacts_])
        return results if is_many(X) else results[0]

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` that remembers the latest blocks."""
        return _SpatialProcessor(self, ch_names)

    def _filtering(self, bads: Sequence[str]) -> Filtering:
        marked = np.array([name in bads for name in self.ch_names_])
        return Filtering(self.filters_, self.patterns_, getattr(self, "covariance_", None), marked)

    def _tell(self, filtering: Filtering, offset: int, told: set[str]) -> None:
        marked = dict.fromkeys(np.flatnonzero(filtering.marked).tolist())
        for row, at in (marked | filtering.since).items():
            if (name := self.ch_names_[row]) not in told and name not in self.dead_contacts_:
                told.add(name)
                what = "is marked bad" if at is None else "is flat, or has left the others"
                text = f"The contact {what}, so the filters carry on without it."
                start = (offset + at) / self.sfreq_ if at is not None and self.sfreq_ else None
                remedy = "Check it. A new calibration with it marked bad separates best."
                Finding("failed contact", text, remedy, channel=name, start=start).warn()

    def score(self, X: Signals, y: ArrayLike | None = None) -> float:
        """Return the mean cross-talk ratio in dB: see `engkit.metrics.separation`."""
        return separation_scorer()(self, X, y)

    def example_data(self) -> tuple[list[mne.io.RawArray], list[str]]:
        """Return two short recordings of four contacts, for `engkit.testing`."""
        rng, recordings = np.random.default_rng(0), []
        info = mne.create_info(["c1", "c2", "c3", "c4"], 15_000.0, "seeg")
        for pattern in ([1.0, 0.4, 0.8, 0.3], [0.3, 0.9, 0.4, 1.0]):
            bursts = rng.standard_normal(3000) * (np.arange(3000) % 115 < 23)
            data = np.outer(pattern, bursts) + 0.05 * rng.standard_normal((4, 3000))
            recordings.append(mne.io.RawArray(1e-5 * data, info, verbose=False))
        return recordings, ["peroneal", "tibial"]


class _SpatialProcessor:
    delay = 0.0

    def __init__(self, stage: SpatialFilter, ch_names: Sequence[str]) -> None:
        self.stage, self.rows = stage, stage.rows_in(ch_names)
        self.others = [row for row in range(len(ch_names)) if row not in self.rows]
        self.ch_names: list[str] | None = [*stage.sources_, *(ch_names[r] for r in self.others)]
        self.failed, self.origin = set(stage.dead_contacts_), 0
        self.mark_bad([])

    def mark_bad(self, ch_names: Sequence[str]) -> None:
        self.bads, self.filtering = ch_names, self.stage._filtering(ch_names)
        self.stage._tell(self.filtering, 0, self.failed)

    def restart(self) -> None:
        self.origin += self.filtering.done
        self.mark_bad(self.bads)

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        out = self.filtering.push(chunk[self.rows])
        if self.filtering.since:
            self.stage._tell(self.filtering, self.origin, self.failed)
        return np.concatenate([out, chunk[self.others]]) if self.others else out
