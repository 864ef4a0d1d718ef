"""A `Trace` as the data that ``zoom.js`` hands to Plotly."""

import base64
import json
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from engkit.base import nerve_channels
from engkit.containers import REST, Signal
from engkit.jobs._parts import Trace
from engkit.plots._signals import envelope
from engkit.plots._style import GREY, colour, display_unit

# For a whole page, which stays under 15 MB with Plotly's 5 MB and the pictures.
_POINTS, _MARKS, _SHAPES = 1_200_000, 150_000, 60_000
_GAP, _REST = -32768, "#d5d9de"


def _text(text: Any) -> str:
    """Return a user's text so that Plotly does not read it as markup."""
    return escape(str(text), quote=False)


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def _array(values: Any) -> dict[str, str]:
    return {"dtype": "f8", "bdata": _packed(values, "<f8")}


def _thinned(name: str, count: int, room: float) -> tuple[str, slice]:
    stride = max(int(np.ceil(count / max(room, 1))), 1)
    return _text(name) + f" (1 in {stride})" * (stride > 1), slice(None, None, stride)


def _lines(signal: Signal, room: float) -> tuple[list[dict[str, Any]], str]:
    raw, several = signal.container, len(signal.rows) > 1
    room /= len(signal.rows)
    width = 1 if signal.n_times <= room else int(np.ceil(2 * signal.n_times / room))
    values = envelope(signal, 0, signal.n_times, width)
    factor, unit = display_unit(raw, signal.ch_names[0], values)
    lines, pair = [], 1 if width == 1 else 2
    for index, (name, row) in enumerate(zip(signal.ch_names, factor * values, strict=True)):
        known = np.isfinite(row)
        finite = row[known] if known.any() else np.zeros(1)
        zero, step = (finite.max() + finite.min()) / 2, np.ptp(finite) / 65000 or 1.0
        ink = {"color": colour(index) if several else GREY, "width": 1, "simplify": False}
        lines.append(
            {
                "counts": _packed(np.where(known, np.rint((row - zero) / step), _GAP), "<i2"),
                "zero": zero,
                "step": step,
                "middle": (np.median(finite) - zero) / step,
                "dt": width / pair / raw.info["sfreq"],
                "pair": pair,
                "style": {"mode": "lines", "name": _text(name), "line": ink, "showlegend": several},
            }
        )
    return lines, f"{'Amplitude' if several else _text(signal.ch_names[0])} ({unit})"


def _labels(traces: Sequence[Trace]) -> list[str]:
    return sorted({str(x) for t in traces for notes in t.bars.values() for x in notes.description})


def _bars(trace: Trace, known: list[str], room: float) -> list[dict[str, Any]]:
    total, drawn = sum(map(len, trace.bars.values())), []
    for label in _labels([trace]):
        shade = _REST if label == REST else colour([k for k in known if k != REST].index(label))
        name, kept = _thinned(label, 3 * total, room)
        x, y = [], []
        for row, notes in enumerate(trace.bars.values()):
            own = np.flatnonzero(notes.description == label)[kept]
            onset = notes.onset[own] + trace.start
            x.append(np.column_stack([onset, onset + notes.duration[own], np.nan * onset]).ravel())
            y.append(np.full(3 * len(own), row))
        ink = {"color": shade, "width": 12, "simplify": False}
        tick = {"symbol": "line-ns", "size": 8, "line": {"color": shade, "width": 1}}
        drawn.append(
            {"x": _array(np.hstack(x)), "y": _array(np.hstack(y)), "yaxis": "y2", "name": name}
            | {"mode": "lines+markers", "line": ink, "marker": tick, "hoverinfo": "x+name"}
        )
    return drawn


def trace_json(trace: Trace, page: Sequence[Trace]) -> str:
    """Return JSON that is safe inside a script element. A page's traces share room and colours."""
    share = 1 / len(page)
    lines, marks, title, end = list[Any](), [], "", 0.0
    if trace.raw is not None:
        signal = nerve_channels(trace.raw, list(trace.channels) or None)
        lines, title = _lines(
            signal if trace.channels else signal.select(signal.rows[:1]), share * _POINTS
        )
        end = signal.n_times / trace.raw.info["sfreq"]
        total = sum(map(np.size, trace.marks.values()))
        for index, (name, times) in enumerate(trace.marks.items()):
            name, kept = _thinned(name, total, share * _MARKS)
            style = {"mode": "markers", "name": name, "marker": {"color": colour(index), "size": 6}}
            marks.append(
                {
                    "times": _packed(np.sort(np.ravel(times))[kept] + trace.start, "<f8"),
                    "style": style,
                }
            )
    others = _bars(trace, _labels(page), share * _SHAPES)
    for index, (name, pair) in enumerate(trace.curves.items()):
        x, y = map(np.asarray, pair)
        name, kept = _thinned(name, len(x) * len(trace.curves), share * _SHAPES)
        style = {"mode": "lines", "name": name, "line": {"color": colour(index)}}
        others.append({"x": _array(x[kept] + trace.start), "y": _array(y[kept]), **style})
        end = max(end, float(np.max(x, initial=0)))
    rows = len(trace.bars)
    layout = {
        "height": 250 + 22 * rows,
        "margin": {"l": 80, "r": 170, "t": 24, "b": 44},
        "showlegend": True,
        "hoverlabel": {"namelength": -1},
        "xaxis": {
            "title": {"text": "Time (s)"},
            "range": [trace.start, trace.start + end],
            "zeroline": False,
        },
        "yaxis": {"title": {"text": title}, "domain": [0, 1 - 0.11 * rows], "zeroline": False},
        "yaxis2": {
            "domain": [1 - 0.1 * max(rows, 1), 1],
            "range": [rows - 0.5, -0.5],
            "tickvals": list(range(rows)),
            "ticktext": list(map(_text, trace.bars)),
            **dict.fromkeys(("showgrid", "zeroline"), False),
            "fixedrange": True,
        },
    }
    spec = {
        "lines": lines,
        "marks": marks,
        "others": others,
        "layout": layout,
        "start": trace.start,
    }
    return json.dumps(spec).replace("<", "\\u003c")
