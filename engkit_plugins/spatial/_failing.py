"""Tell which contacts of a cuff have failed, and filter without them.

A cuff's contacts share most of their signal, so the others predict each one. A contact has failed
when it is flat, or when it alone has left its prediction.
"""

from __future__ import annotations

import numpy as np

# A block's samples, every how many of them are looked at, and the blocks that must agree. Those
# before a block decide for it, so that a stream has no delay.
BLOCK, _STRIDE, AGREEING = 256, 8, 2
# How many times the error of a failed contact's prediction exceeds what is usual.
_ERROR = 3.0
# How many times more a change in a source's gain counts than other errors of the same power.
_KEEP_PATTERNS = 100.0
# Directions with less than this share of the largest variance hold no data.
_EMPTY = 1e-9


def filters_without(
    filters: np.ndarray, patterns: np.ndarray, cov: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Return filters on the other contacts that pass the sources alike, with the least change."""
    powers = np.einsum("ij,jk,ik->i", filters, cov, filters)
    metric = cov + _KEEP_PATTERNS * (patterns.T * powers) @ patterns
    inverse = np.linalg.pinv(metric[np.ix_(~out, ~out)], rcond=_EMPTY**1.5, hermitian=True)
    reduced = np.zeros_like(filters)
    reduced[:, ~out] = filters @ metric[:, ~out] @ inverse
    return reduced


class Judge:
    """Finds the failed contacts of blocks, given the covariance of the calibration."""

    def __init__(self, cov: np.ndarray) -> None:
        self.cov, self.live = cov, np.diag(cov) > 0
        self._errors: dict[bytes, np.ndarray] = {}

    def failed(self, x: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """Return the mask ``(blocks, contacts)`` for the whole blocks of ``(contacts, times)``."""
        count = x.shape[1] // BLOCK
        some = x[:, : count * BLOCK : _STRIDE].reshape(len(x), count, BLOCK // _STRIDE)
        some = np.ascontiguousarray(some.transpose(1, 2, 0))
        some -= some.mean(axis=1, keepdims=True)
        sizes = np.abs(some).mean(axis=1) / np.sqrt(np.where(self.live, np.diag(self.cov), np.inf))
        flat = sizes < 1e-6 * sizes.max(axis=1, keepdims=True)
        out = (flat & self.live) | marked
        masks = np.unique(out, axis=0) if (out != marked).any() else marked[None]
        for mask, rows in [(mask, (out == mask).all(axis=1)) for mask in masks]:
            out[rows] = self._isolate(some[rows], mask)
        return out

    def _isolate(self, blocks: np.ndarray, out: np.ndarray) -> np.ndarray:
        result, good = np.tile(out, (len(blocks), 1)), self.live & ~out
        # With few contacts, or few left, the odd one out cannot be told.
        if good.sum() < max(4, 0.75 * self.live.sum() + 1) or not len(blocks):
            return result
        errors = self._error(blocks, good)
        worst, size = errors.argmax(axis=1), errors.max(axis=1)
        for row in np.unique(worst[size > _ERROR]):
            rows, more = np.flatnonzero((worst == row) & (size > _ERROR)), out.copy()
            more[row] = True
            others = np.median(self._error(blocks[rows], good & ~more)[:, good & ~more], axis=1)
            rows = rows[size[rows] > _ERROR * others]
            result[rows] = self._isolate(blocks[rows], more)
        return result

    def _error(self, blocks: np.ndarray, good: np.ndarray) -> np.ndarray:
        """Return each good contact's mean error of prediction, in its usual size."""
        if good.tobytes() not in self._errors:
            inverse = np.linalg.pinv(self.cov[np.ix_(good, good)], rcond=_EMPTY, hermitian=True)
            matrix = np.zeros_like(self.cov)
            matrix[np.ix_(good, good)] = inverse / np.sqrt(np.diag(inverse) * 2 / np.pi)
            self._errors = {**dict(list(self._errors.items())[-63:]), good.tobytes(): matrix}
        return np.abs(blocks @ self._errors[good.tobytes()]).mean(axis=1)


class Filtering:
    """Filters a stretch piece by piece, without the contacts that have failed.

    Attributes
    ----------
    since : dict
        For each contact that has failed, the first sample that did without it.
    """

    def __init__(
        self, filters: np.ndarray, patterns: np.ndarray, cov: np.ndarray | None, marked: np.ndarray
    ) -> None:
        self.filters, self.patterns, self.marked = filters, patterns, marked
        self.judge = None if cov is None else Judge(cov)
        self.cov = np.eye(len(marked)) if cov is None else cov
        self.verdicts = np.tile(marked, (AGREEING, 1))
        self.held, self.done = np.empty((len(marked), 0)), 0
        self.since: dict[int, int] = {}
        self._latest = np.zeros(len(marked), dtype=bool), filters

    def push(self, x: np.ndarray) -> np.ndarray:
        """Return ``(sources, times)`` for the next samples."""
        if self.judge is None:
            return self._apply(x, self.marked, 0)
        lead, verdicts = self.held.shape[1], self.verdicts
        data = np.concatenate([self.held, x], axis=1) if lead else x
        if data.shape[1] >= BLOCK:
            verdicts = np.concatenate([verdicts, self.judge.failed(data, self.marked)])
        self.held, self.verdicts = (
            data[:, data.shape[1] // BLOCK * BLOCK :].copy(),
            verdicts[-AGREEING:],
        )
        out = verdicts[:-1] & verdicts[1:]
        changes = np.flatnonzero((out[1:] != out[:-1]).any(axis=1)) + 1
        edges = [0, *(changes * BLOCK - lead), x.shape[1]]
        parts = [
            self._apply(x[:, a:b], out[block], a)
            for block, a, b in zip([0, *changes], edges, edges[1:], strict=False)
        ]
        self.done += x.shape[1]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _apply(self, x: np.ndarray, out: np.ndarray, at: int) -> np.ndarray:
        if not out.any():
            return self.filters @ x
        if (out != self._latest[0]).any():
            self._latest = out, filters_without(self.filters, self.patterns, self.cov, out)
        for row in np.flatnonzero(out & ~self.marked).tolist() if x.shape[1] else ():
            self.since.setdefault(row, self.done + at)
        return self._latest[1] @ x
