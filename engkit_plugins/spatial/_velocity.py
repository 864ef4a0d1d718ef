"""Velocity-selective recording with a cuff of several rings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import oaconvolve

from engkit.base import Reach, SignalStage, require_number
from engkit.containers import Finding, Picks, Signal, Signals, unwrap
from engkit_plugins.spatial._contacts import contact_places

if TYPE_CHECKING:
    import pandas as pd

_HALF_SINC = 12  # samples on each side of a fractional delay
_SPEEDS = (10.0, 12.5, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 70.0, 100.0)
_MAX_DELAY = 1.0
# Each velocity is a channel of the output. All the filters together may take 128 MB.
_MOST_VELOCITIES, _MOST_TAPS = 1000, 2**24


def delay_taps(delays: np.ndarray) -> np.ndarray:
    """Return centred, windowed-sinc filters ``(..., taps)`` for delays in samples."""
    half = int(np.ceil(np.abs(delays).max())) + _HALF_SINC
    lags = np.arange(-half, half + 1) - delays[..., None]
    taps = np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / _HALF_SINC, -1, 1)) ** 2
    return taps / taps.sum(axis=-1, keepdims=True)


class DelayAndAdd(SignalStage):
    """One output per conduction velocity: the mean of the rings, each moved by its travel time.

    The channels run from the distal ring to the proximal one, so a positive velocity is
    afferent. The outputs are named like ``"afferent 30 m/s"``, and timed at the cuff's middle.

    Parameters
    ----------
    velocities : sequence of float, optional
        In m/s, negative for efferent. By default ten from 10 to 100 m/s, both ways.
    spacing : float or sequence of float
        The distance between rings in mm, or each channel's position. A bad ring keeps its place.
    contacts_per_ring : int
        How many channels in a row belong to one ring, where ``spacing`` is one number.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    velocities_ : ndarray (outputs,)
        Each output's velocity.
    positions_ : ndarray (channels,)
        Each picked channel's place along the nerve, in mm.
    taps_ : ndarray (outputs, channels, taps)
        The delays, as filters.
    """

    tolerates_bads = True

    def __init__(
        self,
        velocities: ArrayLike | None = None,
        spacing: float | Sequence[float] = 3.0,
        contacts_per_ring: int = 1,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.velocities = velocities
        self.spacing = spacing
        self.contacts_per_ring = contacts_per_ring
        self.picks = picks
        self.sfreq = sfreq

    def _positions(self) -> np.ndarray:
        places, count = contact_places(self)
        if np.ndim(self.spacing) == 0:
            require_number("spacing", self.spacing, above=0)
            require_number("contacts_per_ring", self.contacts_per_ring, at_least=1, whole=True)
            if count % self.contacts_per_ring:
                raise ValueError(
                    f"{count} channels do not make rings of {self.contacts_per_ring}. Change "
                    "contacts_per_ring, or give each channel's position as spacing."
                )
            return np.array(places) // self.contacts_per_ring * np.asarray(self.spacing, float)
        positions = np.ravel(self.spacing).tolist()
        for position in positions:
            require_number("Each position in spacing", position)
        places, count = contact_places(self, len(positions))
        if len(positions) != count:
            raise ValueError(
                f"spacing has {len(positions)} positions for {count} channels. Give one for "
                "each, or one distance."
            )
        return np.array(self.spacing, dtype=float)[places]

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Design the delays."""
        both_ways = [*(-speed for speed in _SPEEDS[::-1]), *_SPEEDS]
        velocities = both_ways if self.velocities is None else np.ravel(self.velocities).tolist()
        require_number("The number of velocities", len(velocities), at_most=_MOST_VELOCITIES)
        for velocity in velocities:
            require_number("Each of velocities", velocity)
        self.velocities_ = np.array(velocities, dtype=float)
        if not velocities or 0 in velocities or len({*self.output_channels()}) < len(velocities):
            raise ValueError(f"velocities must differ, and none may be 0; got {velocities}.")
        self.positions_ = self._positions()
        if not np.ptp(self.positions_):
            raise ValueError("Velocity needs two rings or more, and there is one. Pick more.")
        middle = (self.positions_.min() + self.positions_.max()) / 2
        delays = 1e-3 * (middle - self.positions_) / self.velocities_[:, None]
        if np.abs(delays).max() > _MAX_DELAY:
            raise ValueError("A delay exceeds a second. Give velocities in m/s and spacing in mm.")
        if 2 * np.abs(delays).max() * self.sfreq_ * delays.size > _MOST_TAPS:
            raise ValueError(
                f"{len(velocities)} velocities with delays of up to {np.abs(delays).max():.2g} s "
                "need too large a bank of filters. Give fewer, or leave out the slowest."
            )
        self.taps_ = delay_taps(delays * self.sfreq_) / len(self.positions_)

    def reach(self) -> Reach:
        """Return the longest delay, each way."""
        half = self.taps_.shape[-1] // 2
        return Reach(past=half, future=half)

    def output_channels(self) -> list[str]:
        """Return a name for each velocity."""
        return [f"{'afferent' if v > 0 else 'efferent'} {abs(v):g} m/s" for v in self.velocities_]

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``(velocities, times)``."""
        half, out = self.taps_.shape[-1] // 2, np.zeros((len(self.taps_), x.shape[1]))
        for row, taps in zip(x, self.taps_.swapaxes(0, 1), strict=True):
            out += oaconvolve(row[None], taps, axes=1)[:, half : half + x.shape[1]]
        return out

    def apply_at(self, x: np.ndarray, signal: Signal, offset: int) -> np.ndarray:
        """Average the contacts that are not marked bad, which read as zeros."""
        if signal.muted and not offset:
            names = [signal.all_names[row] for row in signal.muted]
            text = f"The contacts {names} are marked bad, so the sums carry on without them."
            Finding("failed contact", text, "Expect a coarser tuning to velocity.").warn()
        return self.apply(x) * (len(x) / (len(x) - len(signal.muted)))

    def spectrum(self, X: Signals) -> pd.DataFrame:
        """Return the velocity spectrum of ``X``.

        Returns
        -------
        DataFrame
            A row for each output, with its ``velocity``, ``direction`` and mean ``power``.
        """
        import pandas as pd

        energy, count, outputs = np.zeros(len(self.velocities_)), 0, range(len(self.velocities_))
        for signal in unwrap(self.transform(X)):
            for chunk in signal.select(outputs).chunks("velocity spectrum"):
                rows = np.moveaxis(chunk, -2, 0).reshape(len(outputs), -1)
                energy, count = energy + np.sum(rows**2, axis=1), count + rows.shape[1]
        directions = np.where(self.velocities_ > 0, "afferent", "efferent")
        columns = {"velocity": self.velocities_, "direction": directions, "power": energy / count}
        return pd.DataFrame(columns)
