"""Judge sorted units without knowing the truth."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal import detrend
from sklearn.covariance import ledoit_wolf

from engkit.base import require_number
from engkit.containers import Spikes, robust_deviation
from engkit.metrics._artefacts import Sources
from engkit.metrics._locking import locked_units, require_spikes, take_turns

if TYPE_CHECKING:
    import pandas as pd

# Waveforms are taken in a few runs, so that little of a long recording has to be read.
_RUNS, _RUN = 10, 40
_FEWEST = 6  # spikes from which a separation is estimated
# Halves of one normal cloud lie 2.7 apart.
_DISTINCT = 2.5
_WEAK, _LEVEL = 2.0, 1.1
_CLEAN = 0.7  # the share of waveforms that is taken to be free of other spikes
_TRAIN = 5000  # spikes from which a rhythm is judged
_MIXED, _FEWEST_VIOLATIONS = 0.02, 3
_MOST, _SOME = 0.5, 0.1  # shares of a unit's spikes


def _sample(spikes: Spikes, rows: np.ndarray) -> np.ndarray:
    if len(rows) <= _RUNS * _RUN:
        return rows
    firsts = np.searchsorted(spikes.samples[rows], np.linspace(*spikes.span, _RUNS + 1)[:-1])
    steps = _RUN * np.arange(_RUNS)
    # Runs that would overlap or pass the end are moved apart.
    firsts = np.minimum(np.maximum.accumulate(firsts - steps), len(rows) - _RUNS * _RUN) + steps
    return rows[(firsts[:, None] + np.arange(_RUN)).ravel()]


def _size(waves: np.ndarray, peak_index: int) -> tuple[float, float]:
    """Return the median waveform's signed peak, and its ratio to the scatter around it."""
    waves = waves - waves[:, : peak_index // 3 + 1].mean(axis=1, keepdims=True)
    typical = np.median(waves, axis=0)
    peak = float(typical[np.abs(typical).argmax()])
    noise = robust_deviation(detrend(waves - waves.mean(axis=0))) * np.sqrt(
        len(waves) / max(len(waves) - 1, 1)
    )
    return peak, abs(peak) / noise if noise > 0 else np.nan


def _cleanest(waves: np.ndarray) -> np.ndarray:
    """Leave out the overlaps, which would hide the very directions in which spikes differ."""
    misfit = np.square(waves - np.median(waves, axis=0)).sum(axis=1)
    return waves[misfit <= np.quantile(misfit, _CLEAN, method="higher")]


def _d_prime(a: np.ndarray, b: np.ndarray) -> float:
    """Learn the discriminant on every other waveform, and measure along it on the rest."""
    scale = np.std(np.vstack([a, b])) or 1.0
    clean = [_cleanest(group[::2]) / scale for group in (a, b)]
    means = [group.mean(axis=0) for group in clean]
    centred = np.vstack([clean[0] - means[0], clean[1] - means[1]])
    covariance = ledoit_wolf(centred, assume_centered=True)[0] + 1e-9 * np.eye(a.shape[1])
    axis = np.linalg.solve(covariance, means[0] - means[1])
    ours, theirs = a[1::2] @ axis, b[1::2] @ axis
    spread = np.hypot(robust_deviation(ours), robust_deviation(theirs)) / np.sqrt(2)
    return max(np.median(ours) - np.median(theirs), 0) / spread if spread > 0 else np.nan


def _height(waves: np.ndarray, peak_index: int) -> float:
    """Return how far the marked sample stands out. A mark on a larger spike's tail is low."""
    typical = np.median(waves - np.median(waves, axis=1, keepdims=True), axis=0)
    return float(abs(typical[min(peak_index, len(typical) - 1)]))


def _partners(spikes: Spikes, table: pd.DataFrame, heights: dict[int, float]) -> None:
    """Add ``echo_of`` and ``same_as``."""
    locks = locked_units(spikes, min_share=_SOME)
    shares = {(row.unit, row.other): row.share for row in locks.itertuples()}
    foreign = set(table["unit"][table["locked_to"] != ""])
    parents: dict[int, dict[int, float]] = {}
    twins: dict[int, int] = {}
    for row in locks.itertuples():
        unit, other = row.unit, row.other
        if unit in foreign:
            continue
        if row.channel == row.other_channel:
            smaller = (heights.get(unit, 0), row.lag) < (heights.get(other, 0), 0)
            # A second mark on the same peak is as high as the first, and rarer.
            level = heights.get(unit, 0) <= _LEVEL * heights.get(other, 0)
            if smaller or (level and shares.get((other, unit), 0) < _MOST <= row.share):
                parents.setdefault(unit, {})[other] = row.share
        elif row.share >= _MOST and other not in foreign:
            for a, b in ((unit, other), (other, unit)):
                twins[a] = min(twins.get(a, b), b)
    # An echo may follow several units, into which its spike was split.
    echoes = {
        u: max(of, key=of.__getitem__) for u, of in parents.items() if sum(of.values()) >= _MOST
    }
    for unit, other in list(echoes.items()):
        if echoes.get(other) == unit and heights.get(unit, 0) > heights.get(other, 0):
            del echoes[unit]
    for column, found in (("echo_of", echoes), ("same_as", twins)):
        table[column] = np.array([found.get(unit, -1) for unit in table["unit"]], dtype=int)


def _splits(spikes: Spikes, table: pd.DataFrame, rows: dict[int, np.ndarray]) -> list[int]:
    """Return for each unit the most active one that it takes turns with, or -1."""
    found: dict[int, int] = {}
    sound = table[(table["echo_of"] < 0) & (table["locked_to"] == "")]
    for _, group in sound.sort_values("n_spikes", ascending=False, kind="stable").groupby(
        "channel"
    ):
        for a, b in combinations(group["unit"], 2):
            ours, theirs = (spikes.samples[rows[unit][:_TRAIN]] for unit in (a, b))
            end = min(t[-1] if len(t) == _TRAIN else np.inf for t in (ours, theirs))
            if b not in found and take_turns(
                ours[ours <= end], theirs[theirs <= end], spikes.sfreq
            ):
                found[b] = found.get(a, a)
    return [found.get(unit, -1) for unit in table["unit"]]


def _flags(table: pd.DataFrame, artefacts: list[str]) -> list[str]:
    short = table["violations"] * (table["n_spikes"] - 1)
    raised = {
        "echo": table["echo_of"] >= 0,
        "split": table["split_from"] >= 0,
        "mixed": (table["violations"] > _MIXED) & (short.round() >= _FEWEST_VIOLATIONS),
        "indistinct": table["separation"] < _DISTINCT,
        "weak": table["snr"] < _WEAK,
    }
    return [
        " ".join([artefact, *(flag for flag, rows in raised.items() if rows.iloc[row])]).strip()
        for row, artefact in enumerate(artefacts)
    ]


def unit_quality(spikes: Spikes, refractory: float = 0.002) -> pd.DataFrame:
    """Return a table of quality figures with a row for each unit.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes. Up to 400 waveforms of each unit are used. Without waveforms, the figures
        that need them are NaN.
    refractory : float
        The seconds within which a fibre cannot fire twice.

    Returns
    -------
    pandas.DataFrame
        ``unit``, its ``channel`` by name, ``n_spikes`` and ``rate`` (Hz), and:

        - ``amplitude``: the signed peak of the median waveform, in the recording's unit.
        - ``snr``: that peak over the robust deviation of the waveforms around their mean, once
          each has lost its linear trend.
        - ``violations``: the share of intervals shorter than ``refractory``.
        - ``separation``: d' to the nearest unit of the same channel, along their discriminant,
          on waveforms that were not used to find it. At 4 about 2% of spikes are confused. It
          is NaN for a channel's only unit.
        - ``flags``: the reasons to doubt it, between spaces: ``stimulus``, ``mains`` or ``ecg``
          if it is locked to one; ``echo``; ``split``; ``mixed`` for over 2% of violations;
          ``indistinct`` for a separation under 2.5; ``weak`` for an SNR under 2.
        - ``locked_to``: in words, the events, clock, mains or heartbeat that it follows.
        - ``echo_of``: the unit of its channel whose spikes it marks a second time, or -1.
        - ``same_as``: a unit of another channel that is the same fibre, or -1.
        - ``split_from``: a unit of its channel with which it forms one steady train, or -1.
    """
    import pandas as pd

    require_spikes(spikes, "unit_quality")
    require_number("refractory", refractory, above=0)
    order = np.argsort(spikes.units, kind="stable")
    units, firsts = np.unique(spikes.units[order], return_index=True)
    rows = {
        u: r for u, r in zip(units.tolist(), np.split(order, firsts[1:]), strict=False) if u >= 0
    }
    sample = spikes[
        np.sort(np.concatenate([order[:0], *(_sample(spikes, r) for r in rows.values())]))
    ]
    waveforms = sample.waveforms.astype(float)
    table: dict[int, list[Any]] = {}
    comparable: dict[str, dict[int, np.ndarray]] = {}
    sources, locks, heights = Sources(spikes), [], {}
    for unit, own in rows.items():
        intervals, waves = np.diff(spikes.samples[own]), waveforms[sample.units == unit]
        known = waves.shape[1] > 2
        channel = spikes.ch_names[spikes.channels[own[0]]]
        size = _size(waves, spikes.peak_index) if known else (np.nan, np.nan)
        violations = np.sum(intervals < refractory * spikes.sfreq) / max(len(intervals), 1)
        table[unit] = [
            unit,
            channel,
            len(own),
            len(own) / spikes.duration,
            *size,
            violations,
            np.nan,
        ]
        locks.append(sources.of(spikes.samples[own], channel))
        if known:
            heights[unit] = _height(waves, spikes.peak_index)
        if known and len(waves) >= _FEWEST:
            comparable.setdefault(channel, {})[unit] = detrend(waves)
    for groups in comparable.values():
        for a, b in combinations(groups, 2):
            distance = _d_prime(groups[a], groups[b])
            table[a][-1], table[b][-1] = np.fmin([table[a][-1], table[b][-1]], distance)
    columns = {"unit": int, "channel": str, "n_spikes": int, "rate": float, "amplitude": float}
    columns |= {"snr": float, "violations": float, "separation": float}
    frame = pd.DataFrame(list(table.values()), columns=list(columns)).astype(columns)
    frame = frame.assign(flags="", locked_to=[source for _, source in locks])
    _partners(spikes, frame, heights)
    frame["split_from"] = np.array(_splits(spikes, frame, rows), dtype=int)
    frame["flags"] = _flags(frame, [flag for flag, _ in locks])
    return frame.astype({"flags": str, "locked_to": str})
