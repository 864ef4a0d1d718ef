"""Triangles across the cuff and segments along it. Their products are the model's prisms."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from engkit.leadfield._cuff import Cuff

# Where the reference rings lie and how wide they are, as shares of the cuff's length.
_RING_AT, _RING_WIDTH = 0.4, 0.05


class Section:
    """Triangles whose edges follow the wall, the saline and each perineurium.

    The first nodes are those on the wall. ``across`` and ``along`` hold each triangle's
    conductivity in S/mm.
    """

    def __init__(self, cuff: Cuff, step: float) -> None:
        self.cuff = cuff
        wall = cuff.outline(step)[:-1]
        self.n_wall = len(wall)
        axes = [np.linspace(-side / 2, side / 2, math.ceil(side / step) + 1) for side in cuff.size]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        free = cuff.depth(grid) > cuff.gap + step / 2
        loops = [wall, wall * (1 - 2 * cuff.gap / np.array(cuff.size))] if cuff.gap else [wall]
        for fascicle in cuff.fascicles:
            count = max(math.ceil(2 * np.pi * fascicle.outer_radius / step), 24)
            angles = 2 * np.pi * np.arange(count) / count
            circle = np.column_stack([np.cos(angles), np.sin(angles)])
            loops += [fascicle[:2] + r * circle for r in (fascicle.radius, fascicle.outer_radius)]
            r = np.linalg.norm(grid - fascicle[:2], axis=1)
            free &= (r < fascicle.radius - step / 2) | (r > fascicle.outer_radius + step / 2)
        self.nodes = np.vstack([*loops, grid[free]])
        self._delaunay = Delaunay(self.nodes)
        self.triangles = self._delaunay.simplices
        self.across, self.along = 1e-3 * self._conductivities(step * 1e-6)

    def _conductivities(self, slack: float) -> np.ndarray:
        cuff, corners = self.cuff, self.nodes[self.triangles]
        sigma = np.full((2, len(corners)), float(cuff.epineurium))
        sigma[:, cuff.depth(corners).min(axis=1) < cuff.gap - slack] = cuff.saline
        for fascicle in cuff.fascicles:
            r = np.linalg.norm(corners - fascicle[:2], axis=-1).max(axis=1)
            sigma[:, r < fascicle.outer_radius + slack] = cuff.perineurium
            inside = r < fascicle.radius + slack
            sigma[:, inside] = [[cuff.endoneurium_across], [cuff.endoneurium_along]]
        return sigma

    def sampler(self, points: np.ndarray) -> sparse.csr_array:
        """Return the matrix that takes values at the nodes to values at ``points``."""
        # A round wall is meshed as a polygon, which lies a little inside it.
        polygon = math.cos(math.pi / self.n_wall) if self.cuff.shape == "round" else 1.0
        points = np.where(
            self.cuff.depth(points)[:, None] < (1 - polygon + 1e-9) * self.cuff.width / 2,
            points * polygon * (1 - 1e-8),
            points,
        )
        found = self._delaunay.find_simplex(points)
        affine = self._delaunay.transform[found]
        two = np.einsum("nij,nj->ni", affine[:, :2], points - affine[:, 2])
        weights = np.column_stack([two, 1 - two.sum(axis=1)])
        where = np.repeat(np.arange(len(points)), 3), self.triangles[found].ravel()
        return sparse.csr_array((weights.ravel(), where), shape=(len(points), len(self.nodes)))

    def electrodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how a unit current spreads over the nodes: from each contact, and from a ring."""
        cuff, count = self.cuff, 32
        offsets = ((np.arange(count) + 0.5) / count - 0.5) * cuff.contact_side
        contacts: Any = sum(self.sampler(cuff.contacts(offset)) for offset in offsets) / count
        wall = self.nodes[: self.n_wall]
        edges = np.linalg.norm(wall - np.roll(wall, 1, axis=0), axis=1)
        ring = np.zeros(len(self.nodes))
        ring[: self.n_wall] = (edges + np.roll(edges, -1)) / (2 * edges.sum())
        return contacts.T.toarray(), ring


def axis(cuff: Cuff, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mesh the cuff from its middle to one end; the other half is its mirror image.

    Returns the nodes, and how this half of a unit current spreads over them from a contact and
    from the rings.
    """
    edge = cuff.contact_side / 2
    near, far = cuff.length * (_RING_AT + np.array([-0.5, 0.5]) * _RING_WIDTH)
    fine = min(cuff.size) / step / 30  # 1 at the default step
    pieces = [
        np.linspace(0, edge, math.ceil(3 * fine), endpoint=False),
        np.geomspace(edge, near, math.ceil(14 * fine), endpoint=False),
        np.linspace(near, far, math.ceil(2 * fine), endpoint=False),
        np.linspace(far, cuff.length / 2, math.ceil(2 * fine) + 1),
    ]
    z = np.concatenate(pieces)
    middles = (z[1:] + z[:-1]) / 2

    def spread(start: float, stop: float) -> np.ndarray:
        lengths = np.diff(z) * ((middles > start) & (middles < stop))
        return np.convolve(lengths, [0.5, 0.5]) / (2 * lengths.sum())

    return z, spread(0, edge), spread(near, far)
