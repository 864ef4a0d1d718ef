"""The lead field on a grid of pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import require_number
from engkit.leadfield._cache import cached
from engkit.leadfield._cuff import Cuff
from engkit.leadfield._solve import sensitivity

# Part of the cache's key: raise it whenever the same cuff would give other numbers.
_MODEL_VERSION = 1


@dataclass(frozen=True, eq=False)
class LeadField:
    """The sensitivity of each contact to each pixel of the cross-section.

    Attributes
    ----------
    matrix : ndarray (contacts, pixels)
        In ohms, for the pixels inside the cuff, row by row from the bottom left.
    positions : ndarray (pixels, 2)
        Their centres in mm.
    inside : ndarray of bool (rows, columns)
        Where they are in the grid.
    outline, contacts : ndarray (points, 2)
        The cuff's wall, as a closed line, and the contacts' centres, in mm.
    """

    matrix: np.ndarray
    positions: np.ndarray
    inside: np.ndarray
    outline: np.ndarray
    contacts: np.ndarray

    @property
    def extent(self) -> list[float]:
        """Left, right, bottom and top in mm, for ``imshow(..., origin="lower", extent=...)``."""
        return [float(edge(side)) for side in self.outline.T for edge in (np.min, np.max)]

    def image(self, values: ArrayLike) -> np.ndarray:
        """Arrange ``(..., pixels)`` as ``(..., rows, columns)``, with NaN outside the cuff."""
        values = np.asarray(values)
        image = np.full((*values.shape[:-1], *self.inside.shape), np.nan)
        image[..., self.inside] = values
        return image


def lead_field(
    cuff: Cuff | None = None, pixels: tuple[int, int] | None = None, *, refine: float = 1.0
) -> LeadField:
    """Compute a cuff's `sensitivity` in the plane of its contacts, or load it from the cache.

    The cache is the folder ``$ENGKIT_CACHE``, else ``$XDG_CACHE_HOME/engkit``, else
    ``~/.cache/engkit``. An empty ``ENGKIT_CACHE`` turns it off.

    Parameters
    ----------
    cuff : Cuff, optional
        By default the flat cuff of 5 by 1.5 mm with 16 contacts.
    pixels : (int, int), optional
        Columns and rows: by default 208 by 82 for a flat cuff, 128 by 128 for a round one.
    refine : float
        Divides the size of the finite elements.
    """
    cuff = Cuff() if cuff is None else cuff
    if pixels is None:
        pixels = (208, 82) if cuff.shape == "flat" else (128, 128)
    if np.shape(pixels) != (2,):
        raise ValueError(f"pixels must be columns and rows, as in (208, 82); got {pixels!r}.")
    for count in pixels:
        require_number("Each of pixels", count, at_least=1, at_most=2048, whole=True)
    axes = [((np.arange(n) + 0.5) / n - 0.5) * s for n, s in zip(pixels, cuff.size, strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1)
    inside = cuff.depth(grid) > 0
    positions = grid[inside]
    matrix = cached(
        repr((_MODEL_VERSION, cuff, tuple(pixels), refine)),
        (cuff.n_contacts, len(positions)),
        lambda: sensitivity(cuff, positions, refine=refine),
    )
    return LeadField(matrix, positions, inside, cuff.outline(), cuff.contacts())
