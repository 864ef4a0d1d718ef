"""Fit an artefact's tail as a sum of decaying exponentials, without fitting the response.

The samples are pooled in bins that widen with time. The loss grows with the logarithm of the local
misfit, so a stretch that holds a response counts for little, and the quiet ones fix the tail.
"""

import numpy as np

from engkit_plugins.evoked._decays import LOCAL, Fit, Trace, columns_of, solve

_GROWTH = 0.04  # a bin's width, as a share of its time since the stimulus
_GAIN, _SHARE = 14.0, 0.1  # what a further term must take off the loss: so much, and this share
_STEEP = 20.0  # deviations of the noise, at the tail's start
_TURNS = 2  # an undershoot and its rebound
#: The share by which a tail may be wrong. One of over two terms is hardly a sum of exponentials.
DOUBTS = (0.0005, 0.005)


def _size(fit: Fit) -> int:
    """Return the number of terms, in which a swing counts as two, and so does a wave."""
    return len(fit.logs) + fit.ringing + 2 * bool(fit.wave.size)


def _beats(fit: Fit, best: Fit, share: float = _SHARE) -> bool:
    more = _size(fit) - _size(best)
    return best.loss - fit.loss > (more or 0.2) * max(_GAIN, share * fit.loss)


def _choose(trace: Trace, terms: int, largest: float) -> Fit:
    """Return the simplest fit that no other beats clearly, with a tail within ``largest``."""
    before = trace.y[trace.starts < 0]
    level = float(np.median(before) if len(before) else trace.y[-1])
    best = flat = trace.flat(level)
    simple: dict[int, Fit] = {}

    def wins(fit: Fit) -> bool:
        tail = fit.values[len(before) :] - flat.values[0]
        size, slopes = np.abs(tail), np.diff(tail)
        turns = (slopes[1:] * slopes[:-1] < 0) & (size[1:-1] > 0.05 * size.max())
        return _beats(fit, best) and size.max() <= largest and turns.sum() <= _TURNS

    # Terms are added to the robust fit. To that, a tail far above all else may look like a
    # response, so they are then also added by least squares, without and with ringing.
    steep = np.abs(trace.y[len(before) :][:LOCAL] - level).min() > _STEEP
    for robust, ringing in [(True, False), *[(False, False), (False, True)] * int(steep)]:
        path, misses = flat if robust else flat._replace(weights=trace.widths), 0
        for count in range(1 + ringing, terms + 1):
            if best.loss < len(trace.y) or misses == 2:  # only noise is left, or no tail
                break
            fit = path = trace.extend(path, ringing, robust)
            if not robust:
                fit = trace.refine(trace.judged(path, path.values), robust=True)
            if count <= 2 and not ringing and fit.loss < simple.get(count, flat).loss:
                simple[count] = fit
            if wins(fit):
                best, misses = fit, 0
            else:
                misses += count > len(best.logs)
    # Exponentials can mimic a broad wave on the tail, so fewer of them and a wave may compete.
    if len(best.logs) > 1 or (len(best.logs) and best.loss > 1.5 * len(trace.y)):
        for fit in [one for count, one in sorted(simple.items()) if count <= len(best.logs)]:
            starts = np.maximum(best.weights, fit.weights), trace.widths
            waves = (trace.with_wave(fit._replace(weights=weights)) for weights in starts)
            fit = min(waves, key=lambda one: one.loss)
            best = fit if wins(fit) else best
    return best


def fit_tail(
    traces: np.ndarray, baseline: slice, zero: int, start: int, noise: float, terms: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each row's offset and tail, and the share of the tail by which it may be wrong.

    Parameters
    ----------
    traces : ndarray (rows, times)
        An average, and then samples of its noise, which go through the same linear fit.
    baseline : slice
        Samples before the artefact.
    zero, start : int
        The samples of the stimulus and of the artefact's end.
    noise : float
        The deviation of the average's noise.
    terms : int
        The most exponentials.
    """
    n_times, edges = traces.shape[1], [start]
    while edges[-1] < n_times:
        edges.append(min(edges[-1] + max(int(_GROWTH * (edges[-1] - zero)), 1), n_times))
    early = np.unique(np.linspace(baseline.start, baseline.stop, 2 * LOCAL + 1).astype(int))
    firsts, lasts = np.r_[early[:-1], edges[:-1]], np.r_[early[1:], edges[1:]]
    terms, skip = min(terms, (len(edges) - 1) // (2 * LOCAL)), len(early) - 1
    centre = np.median(traces[0, baseline] if skip else traces[0])
    scaled = np.vstack([traces[0] - centre, traces[1:]]) / noise
    totals = np.pad(np.cumsum(scaled, axis=1), ((0, 0), (1, 0)))
    binned = (totals[:, lasts] - totals[:, firsts]) / (lasts - firsts)
    starts, widths = firsts - start, lasts - firsts
    # A tail begins at its largest, or is an undershoot that is small beside the artefact.
    height = np.abs(scaled[0, baseline.stop : start]).max(initial=0)
    largest = max(1.5 * np.abs(scaled[0, start : start + 2]).max(), 0.1 * height) + 5
    trace = Trace(binned[0], starts, widths, start - zero)
    fit = _choose(trace, terms, largest)
    if skip and len(fit.logs) > 1 and abs(binned[0, :2].mean() - binned[0, skip - 1]) > 2:
        # The baseline is no guide to where a tail ends if it lies on the last pulse's.
        free = Trace(binned[0, skip:], starts[skip:], widths[skip:], start - zero)
        other = _choose(free, len(fit.logs), 2 * largest)
        if _beats(other._replace(loss=other.loss + skip + _GAIN), fit, share=0):
            trace, fit = free, other
    own, slopes = columns_of(fit, trace.starts, trace.widths)
    every = np.hstack(columns_of(fit, np.arange(n_times) - start, np.ones(n_times)))
    sizes = solve(np.hstack([own, fit.wave]), fit.weights, trace.y)[: own.shape[1]]
    errors = solve(np.hstack([own, slopes, fit.wave]), fit.weights, binned[1:, -len(own) :].T)
    fitted = np.vstack([every[:, : len(sizes)] @ sizes, (every @ errors[: every.shape[1]]).T])
    offsets = fitted[:, 0] if len(own) == len(firsts) else binned[:, skip - 1]
    tails = np.where(np.arange(n_times) < start, 0, fitted - offsets[:, None])
    offsets = noise * offsets + centre * (np.arange(len(offsets)) == 0)
    return offsets, noise * tails, DOUBTS[len(fit.logs) > 2]
