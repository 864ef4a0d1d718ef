"""Change the sampling rate."""

import math
from fractions import Fraction

import numpy as np
from scipy.signal import firwin, resample_poly

from engkit.base import Reach, SignalStage, require_number
from engkit.containers import Picks
from engkit_plugins.preprocessing._interpolation import (
    BETA,
    CUTOFF,
    HALF_WIDTH,
    interpolate,
    phase_table,
)

# The largest term of a ratio that has a polyphase filter, which waits for that many samples.
_SIMPLE = 1000
# Any other ratio is kept to within a sample in some hours at worst, and mostly exactly.
_FINE = 10**9
# The most by which the rate may rise and fall. Beyond these, output or filter take gigabytes.
_MOST_UP, _MOST_DOWN = 1000, 20_000


class Resample(SignalStage):
    """Resampling to any rate, with an anti-aliasing filter.

    The gain is flat up to 0.8 of the lower Nyquist frequency. Unpicked channels take their
    latest sample, without filtering, and a trigger keeps pulses shorter than a new sample.

    Parameters
    ----------
    rate : float
        The new sampling rate in hertz, from 1/20,000 to 1000 times the old one.
    picks : str, int or list, optional
        The channels to filter. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    n_jobs : int, optional
        Threads that share the channels.

    Attributes
    ----------
    up_, down_ : int
        The ratio of the rates.
    taps_ : ndarray
        A polyphase filter for a simple ratio, and for any other a row of taps for each shift.
    """

    channelwise = True

    def __init__(
        self,
        rate: float = 10_000.0,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rate = rate
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Find the ratio of the rates, and design the filter."""
        least, most = self.sfreq_ / _MOST_DOWN, self.sfreq_ * _MOST_UP
        require_number("rate, in hertz,", self.rate, at_least=least, at_most=most)
        exact = Fraction(float(self.rate)) / Fraction(self.sfreq_)
        ratio = exact.limit_denominator(_SIMPLE)
        # FIF keeps a rate as float32, which is no reason to leave the simple ratio.
        simple = math.isclose(ratio, exact, rel_tol=1e-7) and ratio.numerator <= _SIMPLE
        ratio = ratio if simple else exact.limit_denominator(_FINE)
        self.up_, self.down_ = ratio.numerator, ratio.denominator
        if not simple:
            self.taps_ = phase_table(float(ratio))
            return
        factor = max(self.up_, self.down_)
        taps = firwin(2 * HALF_WIDTH * factor + 1, CUTOFF / factor, window=("kaiser", BETA))
        for phase in range(self.up_):  # an offset then passes without a ripple
            taps[phase :: self.up_] /= self.up_ * taps[phase :: self.up_].sum()
        self.taps_ = taps

    def reach(self) -> Reach:
        """Return half the filter on each side, in blocks after which the two clocks meet."""
        if self.taps_.ndim == 2:
            half = self.taps_.shape[1] // 2
            return Reach(half, half, self.down_, self.up_, half + 1, aligned=False)
        half = 0 if self.up_ == self.down_ else len(self.taps_) // (2 * self.up_) + 1
        return Reach(half, half, step=self.down_, step_out=self.up_, min_times=half + 1)

    def apply(self, x: np.ndarray, offset: int = 0) -> np.ndarray:
        """Resample ``(channels, times)``, which begins at sample ``offset``."""
        if self.taps_.ndim == 2:
            return interpolate(x, self.taps_, self.up_, self.down_, offset)
        return resample_poly(x, self.up_, self.down_, -1, self.taps_, padtype="antireflect")
