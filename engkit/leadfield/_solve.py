"""Solve the three-dimensional volume conductor by reciprocity."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from engkit.base import require_number
from engkit.leadfield._cuff import Cuff
from engkit.leadfield._mesh import Section, axis

# The nodes of the cross-section. The default cuffs stay below this at the finest `refine`.
_MOST_NODES = 250_000
# In the result, and in the potentials of one layer: 512 MB.
_MOST_VALUES = 2**26


def _require_room(cuff: Cuff, step: float, places: int) -> None:
    nodes = cuff.size[0] * cuff.size[1] / step**2
    if nodes > _MOST_NODES:
        raise ValueError(
            f"The mesh would have {nodes:,.0f} nodes, of at most {_MOST_NODES:,}. Lower refine."
        )
    if cuff.n_contacts * max(nodes, places) > _MOST_VALUES:
        raise ValueError(
            f"{cuff.n_contacts} contacts at {max(nodes, places):,.0f} places make over "
            f"{_MOST_VALUES:,} values. Ask for fewer pixels, points or contacts, or lower refine."
        )


def _matrices(section: Section, z: np.ndarray) -> tuple[Any, Any, np.ndarray, np.ndarray]:
    """Return the stiffness and mass matrices across the cuff, then those along it."""
    import skfem
    from skfem.models import laplace, mass

    mesh = skfem.MeshTri(section.nodes.T.copy(), section.triangles.T.copy())
    plane = skfem.Basis(mesh, skfem.ElementTriP1())
    line = skfem.Basis(skfem.MeshLine(z), skfem.ElementLineP1())
    across, along = section.across[:, None], section.along[:, None]
    return (
        skfem.BilinearForm(lambda u, v, _: across * (u.grad * v.grad).sum(axis=0)).assemble(plane),
        skfem.BilinearForm(lambda u, v, _: along * u * v).assemble(plane),
        laplace.assemble(line).toarray()[:-1, :-1],  # the last node is grounded
        mass.assemble(line).toarray()[:-1, :-1],
    )


def sensitivity(
    cuff: Cuff, points: ArrayLike, z: ArrayLike = 0.0, *, refine: float = 1.0
) -> np.ndarray:
    """Return the voltage at each contact for a unit current source at each point, in ohms.

    By reciprocity that is the potential at the point while a unit current flows from the
    contact to the reference rings. It solves ``div(σ grad φ) = 0`` on linear prisms. The
    tissue is the same all along the cuff, so the stiffness matrix is ``K ⊗ Mz + M ⊗ Kz``, and
    the eigenvectors of ``(Kz, Mz)`` split it exactly into one sparse system for each layer.

    Parameters
    ----------
    cuff : Cuff
        The cuff and the tissue.
    points : array (points, 2)
        Places in the cross-section, in mm from the axis.
    z : float or array
        Distances along the nerve from the contacts, in mm. Beyond the cuff the result is 0.
    refine : float
        Divides the size of the elements, which by default is a 30th of the cuff's height.

    Returns
    -------
    ndarray
        ``(contacts, points)``, followed by the shape of ``z``.
    """
    require_number("refine", refine, at_least=0.1, at_most=8)
    points, z = np.atleast_2d(np.asarray(points, dtype=float)), np.asarray(z, dtype=float)
    if points.shape[1:] != (2,) or not np.all(cuff.depth(points) >= -1e-9 * cuff.width):
        raise ValueError(
            f"points must be pairs (x, y) inside the cuff, which is {cuff.size[0]:g} by "
            f"{cuff.size[1]:g} mm. Give them in millimetres from its axis."
        )
    step = min(cuff.size) / (30 * refine)
    across = step if cuff.shape == "flat" else step / 2
    _require_room(cuff, across, len(points) * z.size)
    section = Section(cuff, across)
    layers, contact_z, ring_z = axis(cuff, step)
    stiffness, mass, stiffness_z, mass_z = _matrices(section, layers)
    contacts, ring = section.electrodes()
    sampler = section.sampler(points)
    result = np.zeros((cuff.n_contacts, len(points), *z.shape))
    values, modes = eigh(stiffness_z, mass_z)
    for value, mode in zip(values, np.pad(modes.T, [(0, 0), (0, 1)]), strict=True):
        load = contacts * (mode @ contact_z) - ring[:, None] * (mode @ ring_z)
        potential = sampler @ splu((stiffness + value * mass).tocsc()).solve(load)
        result += np.multiply.outer(potential.T, np.interp(np.abs(z), layers, mode))
    return result
