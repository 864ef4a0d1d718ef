"""Change the sampling rate."""

import math
from fractions import Fraction

import numpy as np
from scipy.signal import firwin, resample_poly

from engkit.base import Reach, SignalStage, require_number
from engkit.containers import Picks

# The filter spans this many samples of the slower rate on each side.
_HALF_WIDTH = 16


class Resample(SignalStage):
    """Polyphase resampling with an anti-aliasing filter.

    The gain is flat up to 0.8 of the lower Nyquist frequency. Unpicked channels take their
    latest sample, without filtering, and a trigger keeps pulses shorter than a new sample.

    Parameters
    ----------
    rate : float
        The new sampling rate in hertz. Its ratio to the old one must be a fraction with a
        denominator of at most 20,000.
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
        require_number("rate", self.rate, above=0)
        ratio = Fraction(self.rate / self.sfreq_).limit_denominator(20_000)
        if not math.isclose(ratio * self.sfreq_, self.rate, rel_tol=1e-6):
            raise ValueError(
                f"rate={self.rate:g} Hz is no simple fraction of {self.sfreq_:g} Hz. "
                "Choose another, such as a half or a third of it."
            )
        self.up_, self.down_ = ratio.numerator, ratio.denominator
        factor = max(self.up_, self.down_)
        taps = firwin(2 * _HALF_WIDTH * factor + 1, 0.92 / factor, window=("kaiser", 6.0))
        for phase in range(self.up_):  # an offset then passes without a ripple
            taps[phase :: self.up_] /= self.up_ * taps[phase :: self.up_].sum()
        self.taps_ = taps

    def reach(self) -> Reach:
        """Return half the filter on each side, in blocks after which the two clocks meet."""
        half = 0 if self.up_ == self.down_ else len(self.taps_) // (2 * self.up_) + 1
        return Reach(half, half, step=self.down_, step_out=self.up_, min_times=half + 1)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Resample ``(channels, times)``."""
        return resample_poly(x, self.up_, self.down_, -1, self.taps_, padtype="antireflect")
