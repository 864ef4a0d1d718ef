"""What is learnt of a channel."""

import math
from typing import NamedTuple, TypedDict

import numpy as np

from engkit_plugins.spikes._sorting._events import Settings, Whitened
from engkit_plugins.spikes._sorting._learning import shapes_of
from engkit_plugins.spikes._sorting._templates import Frame, Template
from engkit_plugins.spikes._sorting._whitening import STRIDES

UNSORTED, HUM, PART = -1, -2, -3
_PLAIN = 2.0  # noise deviations above the threshold, which noise alone never reaches
_ECHO = 0.012  # seconds that a waveform shows on each side if some spike has a separate part
_BLOCK, _MARGIN = 0.008, 0.003  # the shortest of each, in seconds


class Model(TypedDict):
    """What is learnt of one channel. The arrays from ``templates`` on have a row per template.

    ``filters`` are as long as the templates, and pass 1 at a spike that fits none. The signal is
    matched in blocks of ``block`` working samples, each with a ``margin``. ``peaks`` counts the
    recording's samples from a template's start to its spike's largest peak, and ``lag`` to the
    earliest peak of a spike that fits none. ``span`` is the units' extent around their peaks.
    """

    stride: int
    radius: int
    taps: np.ndarray
    scale: float
    noise: float
    filters: np.ndarray
    lag: int
    block: int
    margin: int
    span: list[int]
    templates: np.ndarray
    prices: np.ndarray
    spreads: np.ndarray
    variances: np.ndarray
    peaks: np.ndarray
    units: np.ndarray


def blank_model() -> Model:
    """Return the model of a flat channel, which is never searched."""
    none, table = np.empty(0), np.empty((0, 1))
    return Model(
        stride=1,
        radius=1,
        taps=np.ones(1),
        scale=np.nan,
        noise=1.0,
        filters=table,
        lag=0,
        block=1,
        margin=0,
        span=[0, 0],
        templates=table,
        prices=none,
        spreads=none,
        variances=none,
        peaks=none,
        units=np.empty(0, dtype=np.int64),
    )


class Seen(NamedTuple):
    """A channel's matches: their samples, templates, and waveforms without their neighbours."""

    samples: np.ndarray
    templates: np.ndarray
    waves: np.ndarray

    def within(self, start: float, stop: float) -> "Seen":
        """Return those at the samples ``start:stop``."""
        rows = (self.samples >= start) & (self.samples < stop)
        return Seen(*(column[rows] for column in self))


def make_model(
    white: Whitened,
    frame: Frame,
    templates: list[Template],
    units: np.ndarray,
    peaks: np.ndarray,
    settings: Settings,
) -> Model:
    """Put templates and filters in one frame. ``peaks`` count samples from each one's anchor."""
    stride, half = white.stride, white.filters.shape[1] // 2
    plain = np.zeros(frame.size, np.float32)
    plain[frame.anchor] = 1
    shapes, first = shapes_of(templates or [Template(plain, 1, 1, 0)], frame, len(white.z))
    size, anchor = shapes.templates.shape[1], frame.anchor - first
    before, after = max(half - anchor, 0), max(anchor + half + 1 - size, 0)
    anchor, size = anchor + before, size + before + after
    filters = np.pad(white.filters, ((0, 0), (anchor - half, size - anchor - half - 1)))
    radius = shapes.radius if templates else math.ceil(0.0006 * frame.rate)
    around = max(size + 2 * radius, round(_MARGIN * frame.rate))
    block = math.ceil(_BLOCK * settings.sfreq / STRIDES[-1]) * STRIDES[-1] // stride
    block *= 2 ** max(math.ceil(math.log2(around / block)), 0)
    span = [round(_ECHO * settings.sfreq) * int(PART in units)] * 2
    for template, peak in zip(templates, np.where(units >= 0, peaks, np.nan), strict=True):
        start, stop = ((c - frame.anchor) * stride for c in template.extent.indices(frame.size)[:2])
        span = np.fmax(span, np.ceil([peak - start, stop - peak])).astype(int).tolist()
    own, lag = slice(len(templates)), anchor * stride + white.lag
    return Model(
        stride=stride,
        radius=radius,
        taps=white.taps,
        scale=white.scale,
        noise=frame.noise,
        filters=filters / (settings.threshold + _PLAIN),
        lag=lag - radius * stride,
        block=block,
        margin=around,
        span=span,
        templates=np.pad(shapes.templates[own], ((0, 0), (before, after))),
        prices=shapes.prices[own],
        spreads=shapes.spreads[own],
        variances=shapes.variances[own],
        peaks=lag + peaks,
        units=units,
    )
