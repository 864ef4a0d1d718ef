"""Summarise the signal that a stage was fitted on, and tell when a later one has left it.

The summary holds the least and the most that each octave of each channel reached in short blocks.
Any mix of the training's classes stays within that range, and so does rest alone.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence, Sized
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from engkit.base._reuse import once
from engkit.base._telling import tell
from engkit.containers import Finding, Signal
from engkit.containers._origin import origin_of

Summary = dict[str, Any]

# A block's length in seconds, and its fewest and most samples.
_BLOCK, _SHORTEST, _LONGEST = 0.2, 64, 4096
# The most octaves below the Nyquist frequency, and the fewest frequency bins in one.
_OCTAVES, _LEAST_BINS = 6, 8
# Trials of fewer samples have no spectrum to speak of.
LEAST_SIZE = 2 * _LEAST_BINS
# The fewest blocks that are judged or learnt from, and the most of a recording and of a fit.
FEWEST, JUDGED, LEARNT = 10, 32, 192
# The most samples of all channels that are read for one of those.
_MOST_VALUES = 2**21
# An octave this far below the loudest (40 dB) is a filter's stop band.
_STOPPED = np.log(100.0)
# The share of a recording's blocks that must lie outside the range.
_SHARE = 0.2
# The margin grows by this share of the range, as a signal that varies much also varies by chance.
_SLACK = 0.15
# A channel has changed in level if its octaves share this much of the largest change.
_ALIKE = 0.6
# Rest that wanders less than this is the amplifier's noise, and so measures the gain. Livelier rest
# is muscle tone, which differs between days by some times its wandering within one.
_CALM, _BETWEEN_DAYS = 0.1, 3.0
# Where activity is this much above rest, louder rest is likelier added noise than gain, unless its
# spectrum has kept its shape: the doubt grows by the second many times the change of shape.
_WIDE, _PER_TILT = np.log(3.0), 15.0
# A stream whose blocks all lie this far outside the range is judged by them alone.
_FAR = np.log(3.0)
# The fewest blocks of rest that tell a gain.
FEWEST_OF_REST = 3
# The log amplitude of a flat block.
_NOTHING = -200.0


@lru_cache(maxsize=8)
def _bands(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's taper, and the octaves' edges in frequency bins."""
    edges = [size // 2]
    while len(edges) <= _OCTAVES and (edges[-1] // 2 >= _LEAST_BINS or len(edges) == 1):
        edges.append(edges[-1] // 2)
    return np.hanning(size + 2)[1:-1], np.array(edges[::-1])


def octave_levels(blocks: np.ndarray) -> np.ndarray:
    """Return the log amplitude density ``(..., octaves)`` of blocks ``(..., times)``."""
    taper, edges = _bands(blocks.shape[-1])
    centred = blocks - blocks[..., :1]  # a flat channel is then exactly zero
    centred -= centred.mean(axis=-1, keepdims=True)
    centred *= taper
    spectrum = fft.rfft(centred, overwrite_x=True)[..., : edges[-1]]
    power = np.add.reduceat(spectrum.real**2 + spectrum.imag**2, edges[:-1], axis=-1)
    return np.log(power / np.diff(edges) + np.exp(2 * _NOTHING)) / 2


def block_size(signals: Sequence[Signal]) -> int:
    """Return the samples in a block, which short trials lower."""
    wanted = np.clip(round(_BLOCK * (signals[0].sfreq or np.inf), 0), _SHORTEST, _LONGEST)
    return int(min(wanted, np.median([signal.n_times for signal in signals])))


def affordable(count: int, signal: Signal, size: int) -> int:
    """Return ``count`` blocks, or fewer where there are many channels."""
    return min(count, max(_MOST_VALUES // (size * len(signal.rows)), FEWEST + count // 8))


def measure(signal: Signal, size: int, count: int) -> np.ndarray:
    """Return the levels ``(blocks, channels, octaves)`` of about ``count`` usable blocks."""
    return once(lambda: ("levels", signal, size, count), lambda: _measure(signal, size, count))


def _measure(signal: Signal, size: int, count: int) -> np.ndarray:
    if signal.long:  # a small share of the file, in small reads
        count = max(min(count, signal.n_times // size // 4), 1)
    pieces, height = count if signal.long else min(count, 8), len(signal.rows)
    found = [np.empty((0, height, len(_bands(size)[1]) - 1))]
    for x in signal.excerpts(count // pieces * pieces * size, pieces, False, skip_bad=True):
        blocks = x[:, : x.shape[1] // size * size].reshape(height, -1, size).swapaxes(0, 1)
        found.append(octave_levels(blocks))
    levels = np.concatenate(found)
    return levels[np.isfinite(levels).all(axis=(1, 2))]


def survey(signals: Sequence[Signal], size: int) -> list[np.ndarray]:
    """Return the levels of blocks spread over the recordings, for `summarise`."""
    count = affordable(LEARNT, signals[0], size)
    some = signals[:: -(-len(signals) // count)]
    return [measure(signal, size, max(count // len(some), 1)) for signal in some]


def summarise(groups: Sequence[np.ndarray], size: int, rest: np.ndarray | None = None) -> Summary:
    """Return the summary of levels, or an empty one if they are too few.

    Parameters
    ----------
    groups : list of ndarray (blocks, channels, octaves)
        The range covers most of each, however small: a recording's blocks, or a class's.
    size : int
        The samples in a block.
    rest : ndarray (blocks, channels, octaves), optional
        Blocks of rest. By default the quietest third of each channel.
    """
    levels = np.concatenate(groups)
    if len(levels) < FEWEST:
        return {}
    ends = [np.quantile(group, [_SHARE, 1 - _SHARE], axis=0) for group in groups if len(group) > 2]
    limits = np.concatenate([np.quantile(levels, [0.02, 0.98], axis=0), *ends])
    low, high = limits.min(axis=0), limits.max(axis=0)
    used = (high > high.max(axis=1, keepdims=True) - _STOPPED) & (high > _NOTHING + 1)
    if rest is None or len(rest) < FEWEST // 2:
        rest = quietest(levels, used)
    quiet, usual = np.quantile(rest, [1.5 * _SHARE, 0.5], axis=0)
    # How much the level of rest wanders, as a robust standard deviation.
    wander = 1.48 * np.median(np.abs(mean_over(rest - usual, used)), axis=0)
    ranges = {"low": low, "quiet": quiet, "rest": usual, "high": high}
    return {"size": size, "used": used, "wander": wander, **ranges}


def mean_over(levels: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the mean of the octaves that are in use, the upper, better measured ones first."""
    weights = used * np.sqrt(2.0) ** np.arange(used.shape[1])
    return (levels * weights).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1)


def quietest(levels: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return each channel's quietest third of the blocks."""
    order = np.argsort(mean_over(levels, used), axis=0)[: -(-len(levels) // 3)]
    return np.take_along_axis(levels, order[..., None], axis=0)


def require_enough(levels: Sized, stage: Any) -> None:
    """Raise if there are too few blocks to measure a gain by."""
    if len(levels) < FEWEST_OF_REST:
        seconds = FEWEST_OF_REST * stage.summary_["size"] / stage.sfreq_
        raise ValueError(
            f"The recordings are too short to recalibrate on. It takes {seconds:.2g} s of usable "
            "signal, and 5 s or more is better."
        )


def gains_from_rest(summary: Summary, rest: np.ndarray) -> np.ndarray:
    """Return each channel's change of gain, as far as the wandering of rest does not explain it."""
    used, by_octave = summary["used"], np.median(rest, axis=0) - summary["rest"]
    changes = mean_over(by_octave, used)
    live = used.any(axis=1) & (changes > _NOTHING / 10)
    if not live.any():
        raise ValueError("Every channel is flat. Check the recording.")

    def trusted(change: Any, doubt: Any) -> Any:
        return change * change**4 / (change**4 + doubt**4 + 1e-12)

    doubts = summary["wander"] * np.clip((summary["wander"] / _CALM) ** 2, 1, _BETWEEN_DAYS)
    shared, doubt = np.median(changes[live]), np.median(doubts[live])
    if live.sum() > 3:  # tone seldom changes every channel alike
        doubt = min(doubt, _CALM + _BETWEEN_DAYS * np.std(changes[live]))
    if np.median(mean_over(summary["high"] - summary["rest"], used)[live]) > _WIDE:
        tilt = ((by_octave - changes[:, None]) * used)[live].mean(axis=0)
        doubt += _PER_TILT * np.mean(mean_over(np.abs(tilt), used)[live])
        doubts = np.maximum(doubts, doubt)
    return np.exp(trusted(shared, doubt) + trusted(changes - shared, 2 * doubts) * live)


def restless(summary: Summary, rest: np.ndarray) -> bool:
    """Return whether blocks that are said to be rest vary several times more than rest did."""
    low, high = np.quantile(mean_over(rest, summary["used"]), [_SHARE, 1 - _SHARE], axis=0)
    return len(rest) >= FEWEST and np.median((high - low) - 4 * summary["wander"]) > 0.02


def moved(summary: Summary, gains: np.ndarray, groups: Sequence[np.ndarray]) -> Summary:
    """Return the summary of a signal that is ``gains`` times as large, and has these levels too."""
    shift = np.log(gains)[:, None]
    new = summary | {key: summary[key] + shift for key in ("low", "quiet", "rest", "high")}
    for levels in filter(len, groups):
        low, high = np.quantile(levels, [0.02, 0.98], axis=0)
        low = np.where(low > _NOTHING + 1, low, np.inf)
        new |= {"low": np.minimum(new["low"], low), "high": np.maximum(new["high"], high)}
    return new


def departure(stage: Any, levels: np.ndarray, skip: Collection[str] = ()) -> Finding | None:
    """Return how the levels of some blocks have left a stage's summary, if they have."""
    summary = stage.summary_
    if len(levels) < FEWEST:
        return None
    low, high, usual = summary["low"], summary["high"], summary["quiet"]
    ordered, at = np.sort(levels, axis=0), int(_SHARE * len(levels))
    quiet, loud = ordered[at], ordered[-1 - at]
    margin = np.log(stage.level_tolerance) + _SLACK * (high - low)
    margin += np.maximum(summary["wander"] - _CALM, 0)[:, None]
    over = quiet - high
    if hasattr(stage, "decide"):  # it has met all activity, so more than that is a change too
        over = np.maximum(over, np.minimum(loud - high, quiet - usual - margin))
    excess = np.maximum(over, low - quiet) - margin
    # A flat contact is not drift, and is reported as what it is.
    watched = ~np.isin(stage.ch_names_, list(skip)) & (quiet > _NOTHING + 1).all(axis=1)
    # Where the octaves in use have moved as this one has, even a stop band shows a change of gain.
    change = quiet - usual
    shared = mean_over(change, summary["used"])[:, None]
    alike = (shared * change > 0) & (np.abs(shared) > _ALIKE * np.abs(change))
    excess[
        ~((summary["used"] | alike) & (watched & summary["used"].any(axis=1))[:, None])
    ] = -np.inf
    if excess.max() <= 0:
        return None
    row, band = np.unravel_index(excess.argmax(), excess.shape)
    names = [name for name, own in zip(stage.ch_names_, excess, strict=True) if own.max() > 0]
    whole = alike[row, band]
    factor, where = float(np.exp(shared[row, 0] if whole else change[row, band])), ""
    if not whole and stage.sfreq_:
        edges = _bands(summary["size"])[1] * stage.sfreq_ / summary["size"]
        where = f" from {edges[band]:.0f} to {edges[band + 1]:.0f} Hz"
    text = f"In its quiet moments the signal{where} is {factor:.2g} times as large as in training."
    if len(names) > 1:
        text += f" {len(names)} of {len(excess)} channels have changed."
    remedy = "Check the gain, the unit and the electrodes, or recalibrate the model."
    kind, name = "level changed" if whole else "spectrum changed", stage.ch_names_[row]
    return Finding(kind, text, remedy, channel=name, size=factor, unit="times")


def far_outside(stage: Any, levels: np.ndarray, skip: Collection[str]) -> bool:
    """Return whether one block's levels are, on a live channel, several times outside the range."""
    summary = stage.summary_
    beyond = np.maximum(levels - summary["high"], summary["low"] - levels)
    rows = (mean_over(beyond, summary["used"]) > _FAR).nonzero()[0]
    return any(stage.ch_names_[r] not in skip and levels[r].min() > _NOTHING + 1 for r in rows)


def check_drift(stage: Any, signals: Sequence[Signal], skip: Collection[str] = ()) -> None:
    """Warn of the first recording that has left the summary. Short ones are judged together."""
    if not getattr(stage, "summary_", None):
        return
    size, pooled = stage.summary_["size"], []
    for signal in signals:
        pooled.append(measure(signal, size, affordable(JUDGED, signal, size)))
        if sum(map(len, pooled)) < FEWEST:
            continue
        if found := departure(stage, np.concatenate(pooled), [*skip, *signal.bads]):
            origin = origin_of(signal.container)
            tell(replace(found, recording=origin.path.name if origin else None))
            return
        pooled = []


class LiveDrift:
    """Base of what judges a stream by its latest blocks, until it has ``told``."""

    def __init__(self, stage: Any, ch_names: Sequence[str]) -> None:
        self.stage, self.rows = stage, stage.rows_in(ch_names)
        self.block = np.empty((len(self.rows), stage.summary_["size"]))
        self.filled = 0
        self.levels: list[np.ndarray] = []
        self.told = False

    def push(self, chunk: np.ndarray | int | None, skip: Collection[str]) -> None:
        """Take the next samples, or a cut. The channels in ``skip`` are known to have failed."""
        if not isinstance(chunk, np.ndarray):
            self.filled = min(self.filled, 0)
            return
        size = self.block.shape[1]
        while chunk.shape[1] and not self.told:
            part, chunk = chunk[:, : size - self.filled], chunk[:, size - self.filled :]
            if self.filled + part.shape[1] > 0:  # below 0, samples are passed over
                part, self.filled = part[:, max(-self.filled, 0) :], max(self.filled, 0)
                self.block[:, self.filled : self.filled + part.shape[1]] = part[self.rows]
            self.filled += part.shape[1]
            if self.filled == size:
                self._judge(skip)

    def work(self) -> None:
        """Do a share of what `push` has put off, if it has."""

    def _judge(self, skip: Collection[str]) -> None:
        """Look at the block, which is full, and set ``filled`` for the next."""
        raise NotImplementedError
