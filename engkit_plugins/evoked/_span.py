"""How long the pulse's own artefact lasts: its edges, and the plateaus between them."""

import numpy as np
from scipy.ndimage import binary_opening

from engkit.containers import robust_deviation

LEAD = 0.0005  # seconds by which an artefact may begin before or after its marker
LONGEST = 0.01  # seconds: a pulse, and an amplifier's recovery from its rail
_PHASE, _PAUSE = 0.0022, 0.0001  # the longest phase of a pulse, and the pause between two
_LEAP = 5e-5  # seconds
_COARSE = 0.00025  # seconds: the scale of the fastest compound action potential
_EDGE, _SETTLED = 0.15, 0.04  # as shares of the sharpest corner
_OWN_EDGE = 0.3  # of the sharpest corner: more than ringing or a wave has
_PLATEAU = 0.3  # as a share of the height


def _bend(x: np.ndarray, lag: int = 1) -> np.ndarray:
    return x[..., : -2 * lag] - 2 * x[..., lag:-lag] + x[..., 2 * lag :]


def is_sharp(event: np.ndarray, noise: np.ndarray, sfreq: float) -> bool:
    """Return whether an event has corners nearly as sharp as the amplifier lets through."""
    lag = max(round(_COARSE * sfreq), 2)
    if min(len(event), len(noise)) <= 2 * lag:
        return True
    fine, coarse = (robust_deviation(_bend(noise, n)) for n in (1, lag))
    passed = min(fine / coarse, 1.0) if min(fine, coarse) > 1e-7 * np.ptp(noise) else 1.0
    return bool(np.abs(_bend(event)).max() > 0.2 * passed * np.abs(_bend(event, lag)).max())


def _runs(mask: np.ndarray, join: int) -> list[tuple[int, int]]:
    at = np.flatnonzero(mask)
    groups = np.split(at, np.flatnonzero(np.diff(at) > join) + 1) if len(at) else []
    return [(int(group[0]), int(group[-1]) + 1) for group in groups]


def artefact_span(traces: np.ndarray, zero: int, sfreq: float, lost: int = 0) -> tuple[int, int]:
    """Return the first sample and the end of one channel's artefact.

    Parameters
    ----------
    traces : ndarray (settings, times)
        Averages.
    zero : int
        The sample of the stimulus. The samples returned count from it.
    sfreq : float
        The sampling rate.
    lost : int
        The end of any NaN in the artefact.
    """
    lead, n_times = max(round(LEAD * sfreq), 2), traces.shape[1]
    least = max(lost, 1)
    if n_times < 8:
        return 0, least
    if delay := artefact_delay(traces, zero, sfreq):
        return 0, max(delay + artefact_span(traces, zero + delay, sfreq)[1], least)
    bends = np.pad(np.abs(_bend(traces)), ((0, 0), (1, 1)))
    noise = robust_deviation(_bend(traces), axis=1)[:, None]
    rest = traces[:, : zero - lead] if zero > 2 * lead else traces
    level = np.abs(traces - np.median(rest, axis=1, keepdims=True)).max(axis=0)
    bend = np.where(bends > 5 * noise, bends, 0).max(axis=0)
    # A rail, or a stretch that the amplifier or another program blanked, has no noise.
    noisy = noise > 1e-7 * level.max()
    held = binary_opening(noisy & (bends < 1e-3 * noise), np.ones((1, 4))).any(axis=0)
    held[zero : zero + lost] = True
    first, last = max(zero - lead, 0), min(zero + round(LONGEST * sfreq), n_times)
    sharpest = bend[first : zero + lead + 1].max()
    edges = (bend > _EDGE * sharpest) & (sharpest > 0)
    strongest = bends[:, first : zero + lead + 1].max(axis=1).argmax()
    event = traces[strongest, first : zero + 2 * lead]
    quiet = traces[strongest, : first if first > 8 * lead else None]
    if not is_sharp(event, quiet, sfreq):
        edges[:] = False
    edges |= held
    edges[:first] = edges[last:] = False
    pause = max(round(_PAUSE * sfreq), 2)
    runs = _runs(edges, pause)
    if not runs or runs[0][0] > zero + lead:
        return 0, least
    start, stop = runs[0]
    run = traces[np.ptp(traces[:, start:stop], axis=1).argmax(), start:stop]
    if bend[start:stop].max() > 5 * sharpest > 0 and not is_sharp(run, quiet, sfreq):
        # A far larger wave follows without a pause.
        return min(start - zero - 1, 0), max(int(bend[zero : zero + lead + 1].argmax()) + 2, least)
    longest = 1.5 * (stop - start) + 1
    for a, b in runs[1:]:
        if a - stop > _PHASE * sfreq:
            break
        corner = bend[a:b].max() / max(bend[start:stop].max(), np.finfo(float).tiny ** 0.5)
        plateau = level[stop:a].min() > _PLATEAU * level[start:stop].max()
        twin = 0.5 < corner < 2 and b - a <= longest  # a pulse's end, behind a high-pass
        if a <= zero + 1 or (plateau and (corner > _EDGE or held[a:b].any())) or twin:
            stop = b
    return min(start - zero - 1, 0), max(
        _settled(bend, stop, pause, round(LEAD * sfreq), 2 * noise.max()) - zero + 1, least
    )


def outlasting(traces: np.ndarray, zero: int, sfreq: float, end: int) -> int:
    """Return the artefact's end if one of the pulse's own edges comes after ``end``; or else 0."""
    first, last = artefact_span(traces, zero, sfreq)
    if last <= end:
        return 0
    bend = np.pad(np.abs(_bend(traces)).max(axis=0), 1)
    left = bend[zero + end + 1 : zero + last].max(initial=0)
    return last if left > _OWN_EDGE * bend[max(zero + first, 0) : zero + last].max() else 0


def _settled(bend: np.ndarray, stop: int, step: int, longest: int, floor: float) -> int:
    """Return where the last edge has stopped ringing, which dies far faster than a tail."""
    lesser = np.flatnonzero(bend[stop : stop + max(step // 2, 2)] > _SETTLED * bend[:stop].max())
    stop += int(lesser[-1]) + 1 if len(lesser) else 0
    for _ in range(longest // step):
        now, soon, *later = (bend[stop + k * step :][:step].max(initial=0) for k in range(4))
        if now < 0.8 * soon or now <= 3 * max(*later, floor):
            break
        stop += step
    return stop


def artefact_delay(traces: np.ndarray, zero: int, sfreq: float) -> int:
    """Return the samples by which an artefact follows its marker; 0 unless that is over `LEAD`.

    It must leap from rest to half its height in a sample or two, as no wave does.
    """
    lead = max(round(LEAD * sfreq), 2)
    first = max(zero - lead, 0)
    near = traces[:, first : zero + round(LONGEST * sfreq)]
    x = near[np.ptp(near, axis=1).argmax()]
    x, noise = np.abs(x - x[0]), robust_deviation(np.diff(x))
    begun, risen = int(np.argmax(x > 0.01 * x.max())), np.argmax(x > 0.4 * x.max())
    blanked = noise > 0 and np.median(np.abs(np.diff(x[: max(begun, 2)][-lead:]))) < 1e-3 * noise
    leaps = not blanked and x.max() > 300 * noise and risen - begun <= int(_LEAP * sfreq)
    return int(first + begun - zero) if leaps and first + begun - zero > lead else 0
