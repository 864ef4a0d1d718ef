"""Leave out the sweeps that would spoil an average."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from engkit.base import require_choice, require_number
from engkit.containers import Finding
from engkit_plugins.evoked._span import LONGEST, artefact_span
from engkit_plugins.evoked._stage import SweepStage
from engkit_plugins.evoked._sweeps import CutSweeps, Sweeps, fill_artefact, require_sweeps

_PROBES = 7  # sweeps whose median stands for a setting
_LEAST = 4  # sweeps among which one can be told to be odd
_RAIL = 4  # samples at one extreme value that noise does not give
_HELD = 0.1  # the share of a sweep that a dropout must hold at one value
_MANY = 0.2


def _templates(sweeps: Sweeps) -> dict[int, np.ndarray]:
    """Return the median of a few sweeps of each setting, spread over its time."""
    probes = [sweeps.kept(setting) for setting in range(len(sweeps.settings))]
    chosen = np.sort(np.concatenate([own[:: len(own) // _PROBES + 1] for own in probes]))
    waiting, templates = defaultdict(list), {}
    counts = np.bincount(sweeps.setting[chosen])
    for index, x in sweeps.read(chosen):
        own = int(sweeps.setting[index])
        waiting[own].append(fill_artefact(x, sweeps.before[own], sweeps.sfreq)[0].astype("f4"))
        if len(waiting[own]) == counts[own]:
            templates[own] = np.median(waiting.pop(own), axis=0)
    return templates


def _artefact_ends(sweeps: Sweeps, templates: dict[int, np.ndarray]) -> np.ndarray:
    zeros, reach = sweeps.before[list(templates)], round(2 * LONGEST * sweeps.sfreq)
    before, after = min(zeros.min(), reach), min(sweeps.after[list(templates)].min(), reach)
    near = [x[:, z - before : z + after] for x, z in zip(templates.values(), zeros, strict=True)]
    by_channel = np.stack(near, axis=1, dtype=float)
    return np.array([artefact_span(x, before, sweeps.sfreq)[1] for x in by_channel])


def _is_clipped(x: np.ndarray) -> bool:
    """Return whether a trace runs steeply into its extreme value and stays there."""
    steps = np.abs(np.diff(x))
    if not steps.any():
        return False
    quantum, usual = steps[steps > 0].min(), np.median(steps)
    for rail in (x.max(), x.min()):
        at = np.flatnonzero(x == rail)
        if len(at) >= _RAIL and np.any(at[2:] - at[:-2] == 2) and at[-1] - at[0] < len(x) - 1:
            near = x[max(at[0] - 3, 0) : at[-1] + 4]
            far = abs(rail - np.median(x)) > 10 * max(usual, quantum)
            if far and np.ptp(near) > max(8 * quantum, 4 * usual, 0.02 * np.ptp(x)):
                return True
    return False


class RejectSweeps(SweepStage):
    """Leave out sweeps with NaN, a dropout, clipping, or far more noise than their setting's.

    The artefact may clip, or be NaN. A sweep that is bad on one channel is left out of all.

    Parameters
    ----------
    threshold : float or None
        A sweep is noisy if its RMS difference from its setting's median sweep is this many times
        the usual one. That needs four sweeps. None keeps noisy sweeps.
    clipped : {"raise", "warn"}
        What to do if most of a setting's responses are clipped. With ``"warn"`` they are kept.
    """

    kind: ClassVar[str] = "sweeps"
    judges: ClassVar[tuple[str, ...]] = ("clipped",)  # a railed artefact is no fault

    def __init__(self, threshold: float | None = 3.0, clipped: str = "raise") -> None:
        self.threshold = threshold
        self.clipped = clipped

    def example_data(self) -> tuple[Any, None]:
        """Return the sweeps of a short simulated experiment."""
        return CutSweeps().fit_transform(super().example_data()[0]), None

    def fit(self, X: Sweeps, y: ArrayLike | None = None) -> Self:
        """Check the parameters."""
        if self.threshold is not None:
            require_number("threshold", self.threshold, above=1)
        require_choice("clipped", self.clipped, ("raise", "warn"))
        self.sfreq_ = require_sweeps(X, self).sfreq
        return self

    def _scan(self, sweeps: Sweeps) -> tuple[np.ndarray, ...]:
        """Return ``(sweeps, channels)``: noise, the share held, and whether clipped or missing."""
        templates = _templates(sweeps)
        ends = _artefact_ends(sweeps, templates)
        shape = len(sweeps.sample), len(sweeps.ch_names)
        noise, held = np.zeros((2, *shape), "f4")
        clipped, missing = np.zeros((2, *shape), bool)
        for index, given in sweeps.read(sweeps.kept()):
            own = int(sweeps.setting[index])
            zero = sweeps.before[own]
            x, lost = fill_artefact(given, zero, sweeps.sfreq)
            missing[index] = lost < 0
            start = min(zero + max(ends.max(), lost.max()), x.shape[1] - 2)
            late = x[:, start:]
            rest = late - templates[own][:, start:]
            power = np.einsum("ct,ct->c", rest, rest) / rest.shape[1] - rest.mean(axis=1) ** 2
            noise[index] = np.sqrt(np.maximum(power, 0))
            same = late[:, 1:] == late[:, :-1]
            twice = same[:, 1:] & same[:, :-1]
            if twice.any():
                held[index] = twice.mean(axis=1)
                peaks = np.where(twice, late[:, 2:], np.nan)
                railed = (peaks == late.max(axis=1)[:, None]) | (peaks == late.min(axis=1)[:, None])
                for row in np.flatnonzero(railed.any(axis=1)):
                    clipped[index, row] = _is_clipped(late[row])
        return noise, held, clipped, missing

    def _report_clipping(self, sweeps: Sweeps, places: list[tuple[int, int]]) -> None:
        settings = list(dict.fromkeys(sweeps.settings[setting] for setting, _ in places))
        channels = list(dict.fromkeys(sweeps.ch_names[row] for _, row in places))
        text = (
            f"The response is clipped on the channels {channels} at the settings {settings[:5]}, "
            "so its size is unknown."
        )
        if self.clipped == "raise":
            raise ValueError(
                f"{text} Record with less gain, leave those channels out, or accept sizes that "
                "are too small with --set reject.clipped=warn."
            )
        Finding("clipped", text, "Record with less gain.").warn()

    def transform(self, X: Sweeps) -> Sweeps:
        """Return the sweeps, with a reason in ``dropped`` for each that is left out."""
        check_is_fitted(self, "sfreq_")
        sweeps = require_sweeps(X, self)
        noise, held, clipped, missing = self._scan(sweeps)
        dropped, railed = sweeps.dropped.copy(), []
        if (void := missing[sweeps.kept()].all(axis=0)).any():
            names = [name for name, bad in zip(sweeps.ch_names, void, strict=True) if bad]
            raise ValueError(
                f"Every sweep has NaN outside the artefact on the channels {names}. Choose others "
                "with --channels, or mark them bad."
            )
        for setting in range(len(sweeps.settings)):
            own = sweeps.kept(setting)
            if not len(own):
                continue
            mostly = clipped[own].mean(axis=0) >= 0.5
            railed += [(setting, int(row)) for row in np.flatnonzero(mostly)]
            faults = {"clipped": clipped[own] & ~mostly, "NaN": missing[own]}
            faults["dropout"] = held[own] > 2 * np.median(held[own], axis=0) + _HELD
            if self.threshold is not None and len(own) >= _LEAST:
                usual = np.quantile(noise[own], 0.5, axis=0, method="higher")
                faults = {"noisy": (noise[own] > self.threshold * usual) & (usual > 0), **faults}
            for reason, marks in faults.items():
                dropped[own[marks.any(axis=1)]] = reason
        if railed:
            self._report_clipping(sweeps, railed)
        if (dropped != "").all():
            raise ValueError("Every sweep is bad on some channel. Choose others with --channels.")
        reasons = Counter(map(str, dropped[dropped != sweeps.dropped]))
        if reasons.keys() - {"noisy"} or reasons.total() > _MANY * len(dropped):
            listed = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
            text = f"{reasons.total()} of {len(dropped)} sweeps were bad and left out: {listed}."
            remedy = "If one channel is the cause, leave it out with --channels."
            Finding("rejected", text, remedy, size=reasons.total(), unit="sweeps").warn()
        return replace(sweeps, dropped=dropped)
