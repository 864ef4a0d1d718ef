"""Run a filter on one usable stretch at a time, in memory or as a long recording is read.

Time that the user marked is filtered by itself. A dropout becomes zeros and NaN stays NaN, under
an annotation that tells later stages. An array has no annotations, so there both become NaN.
"""

import copy
from bisect import bisect_right
from functools import cached_property
from typing import Any

import mne
import numpy as np

from engkit.base._checkpoints import Checkpoints
from engkit.base._fingerprint import annotations
from engkit.base._layout import Layout
from engkit.base._reach import Reach
from engkit.base._reuse import Samples, by_name, name_of
from engkit.containers import Signal, rewrap_raw, unwrap
from engkit.containers._screening import flat_made, leave_note
from engkit.containers._signal import is_cut, require_finite
from engkit.containers._spans import outside, union
from engkit.containers._watch import Damage, Gap


def lead_in(x: np.ndarray, count: int) -> np.ndarray:
    """Return ``x`` after ``count`` copies of its first sample, to start it on a block's edge."""
    if not count:
        return x
    x = np.concatenate([np.repeat(x[:, :1], count, axis=1), x], axis=1)
    x.flags.writeable = False
    return x


class Plan:
    """The parts into which a recording is cut for a stage, and the gaps between them."""

    def __init__(self, signal: Signal, reach: Reach, damage: Damage | None = None) -> None:
        self.signal, self.reach, n_times = signal, reach, signal.n_times
        gaps, self.dead = signal._damage() if damage is None else damage
        marks = signal._marks()
        edges = [(edge, edge) for mark in union(marks) for edge in mark]
        joins = [mark for mark in marks if mark[0] == mark[1]]
        parts = outside([*gaps, *edges, *joins], 0, n_times)
        self.parts = [(a, b) for a, b in parts if b - a >= reach.min_times]
        short = [Gap(a, b, "short", -1) for a, b in parts if b - a < reach.min_times]
        self.gaps = [*gaps, *short]
        self.missing = union(gap for gap in gaps if gap.kind == "missing")
        self.checkpoints = Checkpoints(signal)

    def damage(self) -> Damage:
        """Return the damage of the output, at its rate."""
        n_out = self.reach.n_out
        gaps = (Gap(n_out(a), n_out(b), kind, -1) for a, b, kind, _ in self.gaps)
        return Damage(tuple(gaps), tuple((n_out(a), n_out(b), -1) for a, b, _ in self.dead))

    def run(
        self,
        stage: Any,
        layout: Layout,
        start: int = 0,
        stop: int | None = None,
        held: tuple[int, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Return the output for ``start:stop``. ``held`` is a first sample and input from there."""
        signal, n_out = self.signal, self.reach.n_out
        stop = signal.n_times if stop is None else stop
        after = max(bisect_right(self.parts, (start, signal.n_times)) - 1, 0)
        parts = [(a, b) for a, b in self.parts[after:] if a < stop and b > start]
        pieces = (self._one(stage, layout, part, start, stop, held) for part in parts)
        if len(parts) == 1 and parts[0][0] <= start and stop <= parts[0][1]:
            made = next(pieces)
        else:
            marked, base = isinstance(signal.container, mne.io.BaseRaw), n_out(start)
            made = np.full((len(layout.made_at), n_out(stop) - base), 0.0 if marked else np.nan)
            for a, b in self.missing:
                made[:, max(n_out(a) - base, 0) : max(n_out(b) - base, 0)] = np.nan
            for (a, _), piece in zip(parts, pieces, strict=True):
                at = n_out(max(a, start)) - base
                made[:, at : at + piece.shape[1]] = piece
        out = layout.join(made, layout.read_others(signal, start, stop), start)
        layout.restore(out, signal, start, stop)
        return out

    def _one(
        self, stage: Any, layout: Layout, part: tuple[int, int], start: int, stop: int, held: Any
    ) -> np.ndarray:
        """Return one part's share of the output for ``start:stop``."""
        reach, signal, (a, b) = self.reach, self.signal, part
        start, stop = max(start, a), min(stop, b)
        if stage._carries_state and signal.long:
            return layout.checked(self.checkpoints.output(stage, a, start, stop), stop - start)
        # Blocks count from the start of the part, unless the output has a grid of its own.
        origin = a - a % reach.grid if reach.step_out else a
        first, last = reach.widen(start - origin, stop - origin, b - origin)
        first, last = first + origin, last + origin
        if held is None:
            x = signal.read(max(first, a), last, check=False)
        else:
            x = held[1][:, max(first, a) - held[0] : last - held[0]]
        if len(signal._watched()) + len(signal.muted) < len(signal.rows):
            require_finite(x, signal.ch_names)
        made = stage.apply_at(lead_in(x, max(a - first, 0)), signal, first)
        made = layout.checked(made, last - first, first)
        made = made.copy() if np.may_share_memory(made, x) else made
        skip = reach.n_out(first)
        return made[:, reach.n_out(start) - skip : reach.n_out(stop) - skip]


class _Filtered:
    """A source for `lazy_raw` that runs a stage on the stretch that is asked for."""

    def __init__(self, stage: Any, signal: Signal, layout: Layout) -> None:
        # Copies, so that refitting the stage or cropping the input leaves the result alone.
        self.stage, self.signal = copy.deepcopy((stage, signal))
        self.layout, self.reach = layout, layout.reach
        self.hopeful = Plan(self.signal, self.reach, Damage())

    @cached_property
    def plan(self) -> Plan:
        """The plan that knows all the damage, which takes a pass over the unfiltered file."""
        return Plan(self.signal, self.reach)

    def damage(self, rows: list[int]) -> Damage | None:
        """Return the damage of these output rows, if the stage made them all."""
        return self.plan.damage() if set(rows) <= set(self.layout.made_at) else None

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        reach, layout, signal = self.reach, self.layout, self.signal
        down, up, grid = reach.step, reach.step_out or reach.step, reach.grid
        first = int(start) * down // up // grid * grid
        last = min(-(-int(stop) * down // (up * grid)) * grid, signal.n_times)
        if set(rows) <= set(layout.others_at):
            out = layout.carry(layout.read_others(signal, first, last), first)
            rows = np.searchsorted(layout.others_at, rows)
        else:
            plan, held = self._choose(first, last)
            out = plan.run(self.stage, layout, first, last, held)
        skip = reach.n_out(first)
        return out[rows, start - skip : stop - skip]

    def _choose(self, first: int, last: int) -> tuple[Plan, tuple[int, np.ndarray] | None]:
        """Return a plan for these samples, without screening the whole file if they are sound."""
        reach, signal = self.reach, self.signal
        # Where a state or blocks go back to the last gap, which may be anywhere, all must be known.
        goes_back = self.stage._carries_state or (reach.step > 1 and not reach.step_out)
        if goes_back or signal._watched() in signal._memo:
            return self.plan, None
        first = max(first - max(reach.past, reach.min_times) - reach.grid, 0)
        last = min(last + max(reach.future, reach.min_times) + reach.grid, signal.n_times)
        x = signal._read_if_sound(first, last)
        return (self.plan, None) if x is None else (self.hopeful, (first, x))


def _snap_cuts(old: mne.io.BaseRaw, new: mne.io.BaseRaw, reach: Reach) -> None:
    """Move the edges of bad time and the joins to where the new rate's stretches begin."""
    notes, rate = new.annotations, new.info["sfreq"]
    for i, label in enumerate(notes.description):
        if is_cut(str(label), notes.duration[i]):
            edges = notes.onset[i] - old.first_time + np.array([0, notes.duration[i]])
            start, stop = (reach.n_out(max(round(t * old.info["sfreq"]), 0)) for t in edges)
            notes.onset[i], notes.duration[i] = new.first_time + start / rate, (stop - start) / rate


def _annotate(new: mne.io.BaseRaw, gaps: tuple[Gap, ...], marks: list[tuple[int, int]]) -> None:
    """Annotate the gaps that are not within marked time already."""
    rate, marks = new.info["sfreq"], union(marks)
    for kind in sorted({gap.kind for gap in gaps}):
        own = [gap for gap in gaps if gap.kind == kind]
        spans = [*union(own), *{(a, b) for a, b, *_ in own if a == b}]
        before = [bisect_right(marks, (a, np.inf)) for a, _ in spans]
        spans = [s for s, i in zip(spans, before, strict=True) if not i or marks[i - 1][1] < s[1]]
        if spans:
            start, stop = np.array(spans).T / rate
            new.annotations.append(new.first_time + start, stop - start, f"BAD_{kind}")


def _rewrap(signal: Signal, data: Any, info: mne.Info, reach: Reach) -> mne.io.BaseRaw:
    new = rewrap_raw(signal.container, data, info, n_times=reach.n_out(signal.n_times))
    if reach.step_out:
        _snap_cuts(signal.container, new, reach)
    return new


def filter_raw(stage: Any, signal: Signal, layout: Layout, info: mne.Info) -> mne.io.BaseRaw:
    """Return a stage's output for a `Raw`, which stays on disk if it is long."""
    reach, name = layout.reach, name_of(lambda: stage._inputs(signal))
    if signal.long and stage.reach() is not None:
        new = _rewrap(signal, _Filtered(stage, signal, layout), info, reach)
        if name:  # later stages know it by its making
            unwrap(new)[0]._memo["samples"] = name
        return new

    def run() -> tuple[Samples, Damage, list[tuple[int, int, int]]]:
        plan = Plan(signal, reach)
        data = plan.run(stage, layout)
        return Samples(data), plan.damage(), flat_made(data, layout.made_at, info["sfreq"])

    def shell() -> mne.io.BaseRaw:
        """Return the output without its samples: MNE takes longer to build it than to unpickle."""
        new = _rewrap(signal, data, info, reach)
        _annotate(new, gaps, [(reach.n_out(a), reach.n_out(b)) for a, b in signal._marks()])
        leave_note(new, flat, union(dead))
        new._data = None
        return new

    samples, (gaps, dead), flat = by_name(name, run)
    data = samples.take()
    new = by_name(name and name_of(lambda: ("shell", name, annotations(signal))), shell)
    new._data = data
    return new
