"""Sort a stream's samples into usable stretches and gaps, as the offline gate would."""

import math
from dataclasses import replace

import numpy as np

from engkit.containers._screening import findings
from engkit.containers._spans import outside, union
from engkit.containers._watch import Damage, Gap, Watch

# A fault that keeps coming back is reported once in this many seconds.
_QUIET_SECONDS = 10.0


class LiveGate:
    """Holds samples back while they could be the start of a dropout, and no longer.

    Parameters
    ----------
    ch_names, rows, sfreq
        The chunks' channels, those of them that can cut the stream, and their rate.
    needs_signal : bool
        Whether channels that have all been flat from the first sample are unusable.
    """

    def __init__(
        self, ch_names: list[str], rows: list[int], sfreq: float | None, needs_signal: bool
    ) -> None:
        self.names, self.sfreq, self.needs_signal = [ch_names[r] for r in rows], sfreq, needs_signal
        self.rows = slice(None) if len(rows) == len(ch_names) else rows
        self.watch = Watch(len(rows), sfreq)
        self.unusable = False
        self._held, self._done = np.empty((len(ch_names), 0)), 0
        self._told: dict[str, int] = {}

    def push(self, chunk: np.ndarray, final: bool = False) -> list[tuple[np.ndarray, bool]]:
        """Return the samples that are now settled, in parts, each with whether it is usable."""
        watch, start = self.watch, self._done
        watch.push(chunk[self.rows])
        if self.needs_signal:
            self._doubt_flat_start()
        data = np.concatenate([self._held, chunk], axis=1) if self._held.shape[1] else chunk
        stop = watch.seen if final else max(watch.settled(), start)
        self._held, self._done = data[:, stop - start :].copy(), stop
        if stop == start:
            return []
        if not (watch.missing or watch.ended or watch.open):
            self.unusable = False
            return [(data[:, : stop - start], True)]
        damage = watch.damage()
        watch.forget(stop)
        gaps = [gap for gap in damage.gaps if gap.stop > start and gap.start < stop]
        self._tell(Damage(tuple(gaps), damage.dead), stop)
        good = outside(gaps, start, stop)
        parts = sorted([(a, b, True) for a, b in good] + [(a, b, False) for a, b in union(gaps)])
        self.unusable = not parts[-1][2]
        return [(data[:, max(a - start, 0) : min(b, stop) - start], ok) for a, b, ok in parts]

    def skip(self, n_times: int) -> None:
        """Pass over lost samples, after a final `push`."""
        self.watch.skip(n_times)
        self._done += n_times
        self.watch.forget(self._done + 1)
        self.unusable = self.unusable or n_times > 0

    def _doubt_flat_start(self) -> None:
        holds = self.watch.open
        if len(holds) == len(self.names) and all(math.isnan(h.due) for h in holds.values()):
            self.watch.open = {row: hold._replace(due=hold.start) for row, hold in holds.items()}

    def _tell(self, damage: Damage, now: int) -> None:
        quiet = _QUIET_SECONDS * self.watch.patience

        def news(kind: str) -> bool:
            return now - self._told.get(kind, -math.inf) > quiet

        keys = [gap.kind for gap in damage.gaps] + [f"flat {row}" for *_, row in damage.dead]
        gaps: tuple[Gap, ...] = tuple(gap for gap in damage.gaps if news(gap.kind))
        dead = tuple(span for span in damage.dead if news(f"flat {span[2]}"))
        self._told.update(dict.fromkeys(keys, now))
        for finding in findings(Damage(gaps, dead), [], self.names, self.sfreq, now=now):
            replace(finding, remedy="Check the electrodes and the link.").warn(stacklevel=4)
