"""Signal-to-noise and cross-talk ratios of separated sources."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import correlate, find_peaks

from engkit.base import require_choice, require_number
from engkit.base._steps import named_steps
from engkit.containers import REST, Signal, Signals, robust_deviation, unwrap
from engkit.metrics._calibration import CAP, Stretch, source_stretches

if TYPE_CHECKING:
    import pandas as pd

_CAP_WIDTH = 23 / 15_000
_MAX_VALUES = 2**23  # held at once, over all sources and outputs
_MIN_DETECTED = 10


@dataclass(frozen=True, eq=False)
class Separation:
    """How well each output holds its own source and no other.

    Attributes
    ----------
    names : list of str
        The sources.
    snr : ndarray (sources,)
        In dB: the power of the average compound action potential (CAP) in the source's own
        output, over the power of that output between CAPs.
    crosstalk : ndarray (sources,)
        The cross-talk ratio in dB: that same power, over the summed power of the other
        sources' average CAPs in that output. Higher is better; NaN for a single source.
    power : ndarray (outputs, sources)
        The power of each source in each output.
    timing : {"marked", "detected", "none"}
        Where the CAPs' times came from. With ``"none"`` the activity is continuous or too weak
        to time, so ``power`` is the plain mean power, noise included. The SNR then takes the
        output's quietest condition as noise, and both ratios are lower bounds.
    """

    names: list[str]
    snr: np.ndarray
    crosstalk: np.ndarray
    power: np.ndarray
    timing: str

    def to_data_frame(self) -> pd.DataFrame:
        """Return a table with a row for each source."""
        import pandas as pd

        columns = {"source": self.names, "snr_db": self.snr, "crosstalk_db": self.crosstalk}
        return pd.DataFrame(columns)


def _marked(stretches: list[Stretch], marker: str) -> list[np.ndarray]:
    """Return the CAPs' first samples in each stretch, from annotations or a trigger channel."""
    annotated: dict[Signal, np.ndarray] = {}
    onsets = []
    for signal, start, stop in stretches:
        if marker in signal.all_names:
            before = max(start - 1, 0)
            level = signal.select([signal.all_names.index(marker)]).read(before, stop)[0]
            high = level > (level.min() + level.max()) / 2
            onsets.append(np.flatnonzero(high[1:] & ~high[:-1]) + 1 + before - start)
            continue
        if signal not in annotated:
            starts = [e.start for e in signal.episodes() if e.label == marker]
            annotated[signal] = np.array(starts, dtype=int)
        onsets.append(annotated[signal] - start)
    return onsets


def _average(
    pieces: list[np.ndarray], onsets: list[np.ndarray], width: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each output's average CAP, its power between CAPs, and the number of CAPs."""
    total, rest = np.zeros((len(pieces[0]), width)), np.zeros(len(pieces[0]))
    count = n_between = 0
    for x, starts in zip(pieces, onsets, strict=True):
        windows = starts[(starts > -width) & (starts < x.shape[1]), None] + np.arange(width)
        between = np.ones(x.shape[1], dtype=bool)
        between[np.clip(windows, 0, x.shape[1] - 1)] = False
        whole = windows[(windows[:, 0] >= 0) & (windows[:, -1] < x.shape[1])]
        total += x[:, whole].sum(axis=1)
        rest += np.sum(x[:, between] ** 2, axis=1)
        count, n_between = count + len(whole), n_between + int(between.sum())
    return total / max(count, 1), rest / (n_between or np.nan), count


def _detected(pieces: list[np.ndarray], sigma: float, width: int) -> list[np.ndarray] | None:
    """Time the CAPs in pieces ``(1, times)`` of one output, or return None if it has none."""
    sign = 1 if sum(np.sum(x**3) for x in pieces) >= 0 else -1
    onsets = [find_peaks(sign * x[0], 3.5 * sigma, distance=width)[0] - width // 2 for x in pieces]
    template, _, count = _average(pieces, onsets, width)
    if count < _MIN_DETECTED:
        return None
    # Matching the first average finds the smaller CAPs too, and aligns them all alike.
    centre = round(np.average(np.arange(width), weights=template[0] ** 2)) - width // 2
    template = _average(pieces, [starts + centre for starts in onsets], width)[0][0]
    matches = [correlate(x[0], template)[width - 1 :] for x in pieces]
    onsets = [find_peaks(m, template @ template / 2, distance=width)[0] for m in matches]
    _, between, count = _average(pieces, onsets, width)
    # What is left between them must be noise, or small beside them.
    total, left = _mean_power(pieces)[0], between[0]
    stands_out = left < total / 4 or left < min(0.8 * total, 4 * sigma**2)
    return onsets if count >= _MIN_DETECTED and stands_out else None


def _mean_power(pieces: list[np.ndarray]) -> np.ndarray:
    return np.mean(np.hstack(pieces) ** 2, axis=1)


def _outputs(stretches: list[Stretch], names: list[str], unnamed: list[str]) -> list[np.ndarray]:
    """Read the channels ``names``. The first rows of a bare array are those of ``unnamed``."""
    pieces = []
    for signal, start, stop in stretches:
        present = signal.all_names if signal.named else unnamed[: len(signal.rows)]
        if not set(names) <= set(present):
            raise ValueError(
                f"The sources are {names}, but the separated channels are {present}. Give the "
                "output of a fitted separation, and the names that it was fitted with."
            )
        pieces.append(signal.select(map(present.index, names)).read(start, stop))
    return pieces


def separation(
    separated: Signals,
    y: ArrayLike | None = None,
    *,
    width: float = _CAP_WIDTH,
    marker: str = CAP,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
) -> Separation:
    """Measure SNR and cross-talk ratio, by equations 14 to 16 of Tang et al. (2011).

    The CAPs' times come from markers where every source has them. Otherwise they are detected
    in each source's own output. Of long recordings, stretches spread evenly are measured.

    Parameters
    ----------
    separated : Raw, Epochs, array or a list of them
        A separation's output for recordings in which one source is active at a time. It has a
        channel named after each source.
    y : sequence, optional
        The active source of each recording, unless they are annotated: see `source_stretches`.
    width : float
        The length of a CAP in seconds: by default 23 samples at 15 kHz.
    marker : str
        The annotation, or the trigger channel, that marks the start of each CAP.
    sfreq : float, optional
        The sampling rate of bare arrays.
    ch_names : sequence of str, optional
        The sources in the rows of bare arrays. By default in order of first appearance.
    """
    signals = [replace(signal, sfreq=signal.sfreq or sfreq) for signal in unwrap(separated)]
    rates = [signal.sfreq or np.nan for signal in signals]
    if not np.allclose(rates, rates[0], rtol=1e-6):
        raise ValueError("separation needs one sampling rate. For bare arrays, give sfreq.")
    require_number("width", width, at_least=1 / rates[0])
    size = round(width * rates[0])
    names = [name for name in source_stretches(signals, y) if name != REST]
    if not names:
        raise ValueError("The recordings hold only rest. Name the active source of each.")
    stretches = source_stretches(signals, y, _MAX_VALUES // len(names) ** 2)
    data = {
        name: _outputs(parts, names, list(ch_names or names)) for name, parts in stretches.items()
    }
    timing, onsets = "marked", [_marked(stretches[name], marker) for name in names]
    found = [_average(data[n], at, size) for n, at in zip(names, onsets, strict=True)]
    if not all(count for *_, count in found):
        if marker != CAP:
            raise ValueError(
                f"Not every source has markers {marker!r}, as annotations or a channel. Check "
                "the name, or leave it out to have the times detected."
            )
        levels = [robust_deviation(np.hstack(pieces), 1, 0.0) for pieces in data.values()]
        sigmas = np.min(levels, axis=0)
        timing, found = "detected", []
        for row, name in enumerate(names):
            if at := _detected([x[[row]] for x in data[name]], sigmas[row], size):
                found.append(_average(data[name], at, size))
    if len(found) == len(names):
        power = np.column_stack([np.mean(cap**2, axis=1) for cap, _, _ in found])
        own, noise = np.diag(power), np.diag([between for _, between, _ in found])
    else:
        timing, power = "none", np.column_stack([_mean_power(data[name]) for name in names])
        noise = np.min([_mean_power(pieces) for pieces in data.values()], axis=0)
        own = np.diag(power) - noise if len(data) > 1 else np.full(1, np.nan)
    others = np.sum(power, axis=1, where=~np.eye(len(names), dtype=bool))
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = 10 * np.log10(own / noise)
        crosstalk = 10 * np.log10(np.diag(power) / (others if len(names) > 1 else np.nan))
    return Separation(names, snr, crosstalk, power, timing)


def _score(
    model: Any, X: Any, y: Any = None, *, metric: str, min_snr: float | None, **options: Any
) -> float:
    last = named_steps(model)[-1][1]
    known: Any = {
        "sfreq": getattr(last, "sfreq_", None),
        "ch_names": getattr(last, "sources_", None),
    }
    result = separation(model.transform(X), y, **known | options)
    shortfall = 0.0 if min_snr is None else np.maximum(min_snr - result.snr, 0)
    return float(np.mean(getattr(result, metric) - 10 * shortfall))


def separation_scorer(
    metric: str = "crosstalk", *, min_snr: float | None = None, **options: Any
) -> Callable[..., float]:
    """Return a scorer for ``GridSearchCV``: a mean over the sources, in dB.

    Every test fold must hold every source, as the folds of `engkit.split` do.

    Parameters
    ----------
    metric : {"crosstalk", "snr"}
        The ratio of `Separation` to maximise.
    min_snr : float, optional
        Each dB by which a source's SNR falls short of this takes 10 dB off its score.
    **options
        For `separation`.
    """
    require_choice("metric", metric, ["crosstalk", "snr"])
    if min_snr is not None:
        require_number("min_snr", min_snr)
    return partial(_score, metric=metric, min_snr=min_snr, **options)
