"""The linear-phase band-pass."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import firwin

from engkit.base import Processor, Reach, SignalStage, require_number
from engkit.containers import Picks
from engkit_plugins.preprocessing._fir import FirProcessor, fir_filter

# A Hamming window of N taps has a transition of 3.3 / N of the rate, and 53 dB of attenuation.
_HAMMING_WIDTH = 3.3
# Enough for an edge of 0.1 Hz at 30 kHz.
_MOST_TAPS = 2**22


def checked_edges(low: float | None, high: float | None, sfreq: float) -> dict[str, float]:
    """Return those of a filter's edges that are given, by name, if they make a band."""
    nyquist = sfreq / 2
    edges = {name: edge for name, edge in (("low", low), ("high", high)) if edge is not None}
    if not edges:
        raise ValueError("low and high are both None. Give at least one edge, in hertz.")
    for name, edge in edges.items():
        require_number(name, edge, above=0)
        if edge >= nyquist:
            other = "set high=None for a high-pass" if name == "high" else "check the rate"
            raise ValueError(
                f"{name}={edge:g} Hz is not below the Nyquist frequency, {nyquist:g} Hz at a "
                f"sampling rate of {sfreq:g} Hz. Lower it, or {other}."
            )
    if low is not None and high is not None and low >= high:
        raise ValueError(f"low={low:g} Hz is not below high={high:g} Hz. Swap or change them.")
    return edges


def band_pass_taps(
    low: float | None, high: float | None, sfreq: float, transition: float | None = None
) -> np.ndarray:
    """Design the taps of `BandPass`: an odd number, symmetric, by the window method."""
    nyquist, edges = sfreq / 2, checked_edges(low, high, sfreq)
    if transition is None:
        transition = min(edges.values()) / 4
    require_number("transition", transition, above=0)
    width = min(transition, low or np.inf, nyquist - (high or 0))
    if width < (least := _HAMMING_WIDTH * sfreq / _MOST_TAPS):
        raise ValueError(
            f"A transition of {width:g} Hz needs too long a filter: at {sfreq:g} Hz it must be at "
            f"least {least:.2g} Hz. Widen it, move the edges away from 0 Hz and the Nyquist "
            "frequency, resample first, or use the stage 'iir_filter'."
        )
    cutoffs = [edge + (width if name == "high" else -width) / 2 for name, edge in edges.items()]
    count = int(np.ceil(_HAMMING_WIDTH * sfreq / width)) | 1
    taps = firwin(count, cutoffs, pass_zero=low is None, fs=sfreq)
    if low is not None:  # no offset leaks through, however large it is beside the nerve
        window = np.hamming(count)
        taps -= taps.sum() * window / window.sum()
    return taps


class BandPass(SignalStage):
    """Linear-phase FIR band-pass, with its delay compensated.

    Parameters
    ----------
    low, high : float or None
        The edges of the flat pass band in hertz. None leaves that side open.
    transition : float, optional
        The width in hertz over which the gain falls by 50 dB outside each edge: by default a
        quarter of the lower edge. It narrows to fit above 0 Hz and below the Nyquist frequency.
        Live, the filter waits ``1.65 / transition`` seconds.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    n_jobs : int, optional
        Threads that share the channels.

    Attributes
    ----------
    taps_ : ndarray
        The impulse response.
    """

    channelwise = True

    def __init__(
        self,
        low: float | None = 800.0,
        high: float | None = 2200.0,
        transition: float | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.transition = transition
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Design the filter."""
        self.taps_ = band_pass_taps(self.low, self.high, self.sfreq_, self.transition)

    def pass_band(self) -> tuple[float | None, float | None]:
        """Return the edges."""
        return self.low, self.high

    def reach(self) -> Reach:
        """Return half the filter on each side."""
        half = len(self.taps_) // 2
        return Reach(past=half, future=half, min_times=half + 1)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Filter ``(channels, times)``."""
        return fir_filter(x, self.taps_)

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` that filters no more than each chunk needs."""
        if type(self).apply is not BandPass.apply:  # a subclass does more than filter
            return super().stream(ch_names)
        rows = self.rows_in(ch_names)
        return FirProcessor(self.taps_, self.reach(), rows, list(ch_names), self.delay_)
