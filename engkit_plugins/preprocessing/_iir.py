"""The causal Butterworth filter."""

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz

from engkit.base import StatefulStage, require_number
from engkit.containers import Picks
from engkit_plugins.preprocessing._band_pass import checked_edges

# Steeper filters ring for long, and lower edges put the poles within rounding of 1.
_MOST_ORDER, _LOWEST_EDGE = 16, 1e-7


class IIRFilter(StatefulStage):
    """Causal Butterworth band-, high- or low-pass, which never waits for later samples.

    It suits live use and low edges. Unlike `BandPass` it is not linear in phase: it changes the
    shape of a spike, and what passes comes out about ``group_delay_`` later. It starts settled on
    a stretch's first sample, so an offset does not ring.

    Parameters
    ----------
    low, high : float or None
        The frequencies in hertz at which the gain is -3 dB. None leaves that side open.
    order : int
        The gain falls by ``6 * order`` dB an octave beyond each edge. At most 16.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    sos_ : ndarray (sections, 6)
        The second-order sections.
    group_delay_ : float
        In seconds, at the geometric middle of a band, at twice the edge of a high-pass, or at half
        that of a low-pass. Times in the output are not corrected for it.
    """

    channelwise = True

    def __init__(
        self,
        low: float | None = 800.0,
        high: float | None = 2200.0,
        order: int = 4,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.order = order
        self.picks = picks
        self.sfreq = sfreq

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Design the filter."""
        rate, edges = self.sfreq_, checked_edges(self.low, self.high, self.sfreq_)
        require_number("order", self.order, at_least=1, at_most=_MOST_ORDER, whole=True)
        for name, edge in edges.items():
            require_number(name, edge, at_least=_LOWEST_EDGE * rate)
        if len(edges) == 2:
            self.sos_ = butter(self.order, [self.low, self.high], "bandpass", output="sos", fs=rate)
            inside = np.sqrt(edges["low"] * edges["high"])
        elif "low" in edges:
            self.sos_ = butter(self.order, self.low, "highpass", output="sos", fs=rate)
            inside = min(2 * edges["low"], (edges["low"] + rate / 2) / 2)
        else:
            self.sos_ = butter(self.order, self.high, "lowpass", output="sos", fs=rate)
            inside = edges["high"] / 2
        near = inside * np.array([0.9999, 1.0001])
        below, above = sosfreqz(self.sos_, near, fs=rate)[1]
        self.group_delay_ = float(np.angle(below / above) / (2 * np.pi * np.ptp(near)))

    def pass_band(self) -> tuple[float | None, float | None]:
        """Return the edges."""
        return self.low, self.high

    def start(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the offset to take off, and the sections' memory at rest."""
        return first[:, None], np.zeros((len(self.sos_), len(first), 2))

    def advance(self, x: np.ndarray, state: tuple) -> tuple[np.ndarray, tuple]:
        """Filter ``(channels, times)``."""
        offset, memory = state
        out, memory = sosfilt(self.sos_, x - offset, zi=memory)
        return out + offset if self.low is None else out, (offset, memory)
