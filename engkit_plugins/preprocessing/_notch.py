"""Remove mains hum by least-squares sine fits (Djilas et al. 2010, section 2.2.2)."""

from functools import lru_cache

import numpy as np
from scipy import fft

from engkit.base import Reach, SignalStage, require_choice, require_number
from engkit.containers import Picks

# Values fitted at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**15
# Bounds on a fit, whose matrix then takes 128 MB and some seconds to invert.
_MOST_HARMONICS, _MOST_VALUES = 200, 2**24


def _best_fitting(slow: list[np.ndarray], rate: float, orders: int) -> float:
    """Return the nominal frequency whose sines leave the least of these short excerpts."""
    left = {}
    for freq in (50.0, 60.0):
        fits = (_fit(x, *_sine_fit(x.shape[1], freq / rate, orders, False)) for x in slow)
        left[freq] = sum(np.var(x - fit, axis=1).sum() for x, fit in zip(slow, fits, strict=True))
    return min(left, key=lambda freq: left[freq])


def _strongest_lines(slow: list[np.ndarray], rate: float, orders: int) -> float:
    """Return the frequency whose harmonics stand highest above their surroundings."""
    size = fft.next_fast_len(int(32 * rate), real=True)
    power, freqs = np.zeros(size // 2 + 1), fft.rfftfreq(size, 1 / rate)
    for x in slow:
        tapered = (x - x.mean(axis=1, keepdims=True)) * np.hanning(x.shape[1])
        power += sum(np.abs(fft.rfft(channel, size)) ** 2 for channel in tapered)
    offsets, multiples, best = np.linspace(-0.5, 0.5, 201), range(1, orders + 1), (0.0, 50.0)
    for nominal in (50.0, 60.0) if power.any() else ():
        lines = np.array([np.interp(h * (nominal + offsets), freqs, power) for h in multiples])
        floors = np.array([np.median(power[np.abs(freqs - h * nominal) < 20]) for h in multiples])
        excess = lines / (floors[:, None] + 1e-9 * power.max())
        peak = int(np.argmax(excess.sum(axis=0)))
        stands_out = excess[:, peak].max() > 30
        best = max(best, (np.log1p(excess[:, peak]).sum(), nominal + offsets[peak] * stands_out))
    return float(best[1])


def detect_mains(excerpts: list[np.ndarray], sfreq: float, harmonics: int = 6) -> float:
    """Return the mains frequency, within 0.5 Hz of 50 or 60, from about 16 s of the excerpts.

    Without hum, or from excerpts under half a second, the answer is a nominal value.
    """
    # Block means bring the rate down to what the harmonics need.
    factor = max(int(sfreq / (4 * 60.5 * min(harmonics, 6))), 1)
    rate, longest = sfreq / factor, max(x.shape[1] for x in excerpts)
    orders, brief = min(harmonics, 6, int(rate / 121)), longest < sfreq / 2
    usable = [x for x in excerpts if 2 * x.shape[1] > min(longest, sfreq)]
    if not orders or longest < sfreq / 61:
        return 50.0
    slow = []
    for x in usable[:: -(-len(usable) // (64 if brief else 4))]:
        count = min(x.shape[1], int(4 * sfreq)) // factor
        slow.append(x[:, : count * factor].reshape(len(x), count, factor) @ np.ones(factor))
    return (_best_fitting if brief else _strongest_lines)(slow, rate, orders)


@lru_cache(maxsize=16)
def _sine_fit(size: int, cycles: float, harmonics: int, blended: bool) -> tuple[np.ndarray, ...]:
    """Return the matrices that take a window to its hum's coefficients, and those to the hum."""
    t = np.arange(size) - (size - 1) / 2
    phase = 2 * np.pi * cycles * np.outer(np.arange(1, harmonics + 1), t)
    hum = np.vstack([np.cos(phase), np.sin(phase)])
    taper = np.ones(size)
    if blended:
        hum = np.vstack([hum * (t / size) ** degree for degree in range(3)])
        taper = np.cos(np.pi * t / size)  # keeps other frequencies from leaking into the fit
    # An offset is fitted so that it does not leak into the sines, but it is not removed.
    solve = taper[:, None] * np.linalg.pinv(taper * np.vstack([hum, np.ones(size)]))[:, :-1]
    return np.ascontiguousarray(solve), hum


def _fit(windows: np.ndarray, solve: np.ndarray, hum: np.ndarray) -> np.ndarray:
    # Without its offset, a flat window has no hum at all, not even by rounding.
    return (windows - windows[:, :1]) @ solve @ hum


def remove_hum(x: np.ndarray, size: int, cycles: float, harmonics: int) -> np.ndarray:
    """Subtract a sine fit from each successive window of ``size`` samples.

    ``x`` is ``(channels, times)`` and ``cycles`` the mains frequency in cycles per sample. A last
    partial window takes its fit from the last ``size`` samples.
    """
    solve, hum = _sine_fit(size, cycles, harmonics, False)
    out = np.empty(x.shape)
    whole = x.shape[1] // size * size
    batch = max(_BATCH_VALUES // (size * len(x)), 1) * size
    for start in range(0, whole, batch):
        part = slice(start, min(start + batch, whole))
        windows = x[:, part].reshape(-1, size)
        np.subtract(x[:, part], _fit(windows, solve, hum).reshape(len(x), -1), out=out[:, part])
    if rest := x.shape[1] - whole:
        out[:, whole:] = x[:, whole:] - _fit(x[:, -size:], solve, hum[:, -rest:])
    return out


def remove_hum_blended(x: np.ndarray, hop: int, cycles: float, harmonics: int) -> np.ndarray:
    """Subtract sine fits over ``2 * hop`` samples, each faded into the next.

    Amplitude and phase may bend within a window, which follows a drifting mains. Windows that
    would pass either end of ``x`` are moved inside it.
    """
    size, n_times = 2 * hop, x.shape[1]
    solve, hum = _sine_fit(size, cycles, harmonics, True)
    fade = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    out = np.array(x)
    for start in range(-hop, n_times, hop):
        inside = min(max(start, 0), n_times - size)
        a, b = max(start, 0), min(start + size, n_times)
        fit = _fit(x[:, inside : inside + size], solve, hum[:, a - inside : b - inside])
        out[:, a:b] -= fit * fade[a - start : b - start]
    return out


class MainsNotch(SignalStage):
    """Subtract a least-squares sine fit of the mains and its harmonics, window by window.

    Parameters
    ----------
    freq : float or "auto"
        The mains frequency in hertz. "auto" finds it near 50 or 60 Hz in `fit`.
    harmonics : int
        How many multiples of it to fit, the fundamental included. Those at or past the Nyquist
        frequency are left out.
    window : float, optional
        By default each period is fitted by itself, as published. That also takes out most of
        the signal between the harmonics, and leaves small steps at the joins. Given in seconds
        (0.2 suits), longer windows are faded into one another: no steps, narrow notches, and a
        live delay of one window.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    n_jobs : int, optional
        Threads that share the channels.

    Attributes
    ----------
    freq_ : float
        The mains frequency in use.
    harmonics_, size_ : int
        The number of harmonics, and the window's length in samples.
    """

    channelwise = True

    def __init__(
        self,
        freq: float | str = "auto",
        harmonics: int = 6,
        window: float | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.freq = freq
        self.harmonics = harmonics
        self.window = window
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Find the mains frequency, and size the window."""
        require_number("harmonics", self.harmonics, at_least=1, whole=True)
        if isinstance(self.freq, str):
            require_choice("freq, unless it is in hertz,", self.freq, ["auto"])
            self.freq_ = detect_mains(excerpts, self.sfreq_, self.harmonics)
        else:
            require_number("freq", self.freq, above=0)
            self.freq_ = float(self.freq)
        period = min(self.sfreq_ / self.freq_, _MOST_VALUES)
        self.harmonics_ = min(self.harmonics, int(np.ceil(period / 2 - 1e-6)) - 1)
        if self.harmonics_ < 1:
            raise ValueError(
                f"The mains at {self.freq_:g} Hz is not below the Nyquist frequency, "
                f"{self.sfreq_ / 2:g} Hz. Leave the notch out."
            )
        require_number("harmonics", self.harmonics_, at_most=_MOST_HARMONICS)
        if self.window is None:
            self.size_ = round(period)
            if self.size_ <= 2 * self.harmonics_ + 2:
                raise ValueError(
                    f"At {self.sfreq_:g} Hz one period has only {self.size_} samples, so a fit of "
                    f"{self.harmonics_} harmonics would remove the whole signal. Set window=0.5, "
                    "or lower harmonics."
                )
        else:
            require_number("window", self.window, at_least=round(4 / self.freq_, 2))
            self.size_ = 2 * round(min(self.window * self.sfreq_, _MOST_VALUES) / 2)
        if self.size_ * self.harmonics_ * (2 if self.window is None else 6) > _MOST_VALUES:
            raise ValueError(
                f"A fit of {self.harmonics_} harmonics of {self.freq_:g} Hz over so long a window "
                "is too large. Shorten window, lower harmonics, or check that freq is in hertz."
            )

    def reach(self) -> Reach:
        """Return one window, and the one before it for a partial last window."""
        if self.window is None:
            return Reach(past=self.size_, step=self.size_, min_times=self.size_)
        hop = self.size_ // 2
        return Reach(past=self.size_, future=hop, step=hop, min_times=self.size_)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Remove the hum from ``(channels, times)``."""
        cycles = self.freq_ / self.sfreq_
        if self.window is None:
            return remove_hum(x, self.size_, cycles, self.harmonics_)
        return remove_hum_blended(x, self.size_ // 2, cycles, self.harmonics_)
