from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve
from scipy.special import i1

from engkit.leadfield import Cuff, Fascicle, lead_field, sensitivity
from engkit.leadfield._mesh import Section, axis

POINTS = np.array([[0.0, 0.0], [-2.1, 0.4], [1.0, -0.45], [2.3, 0.1]])
NERVE = Cuff(fascicles=[Fascicle(-1.0, 0.1, 0.4), Fascicle(1.2, 0.0, 0.3)], gap=0.03, shift=0.1)


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("ENGKIT_CACHE", "")


def axial_series(cuff):
    """Wavenumbers of the cosines that vanish at the ends, and a contact's and the rings' share."""
    k = (2 * np.arange(100) + 1) * np.pi / cuff.length
    contact = np.sinc(k * cuff.contact_side / 2 / np.pi)
    rings = np.cos(k * 0.4 * cuff.length) * np.sinc(k * 0.025 * cuff.length / np.pi)
    return k, 2 / cuff.length * contact, 2 / cuff.length * rings


def flat_series(cuff, x0, x, y):
    """The potential in an insulated box, by separation of variables, for a contact on top."""
    w, h, sigma = cuff.width, cuff.height, cuff.epineurium * 1e-3
    k, contact, rings = axial_series(cuff)
    q = np.arange(100)[:, None] * np.pi / w
    across = np.where(q == 0, 1, 2) / w * np.cos(q * (x0 + w / 2)) * np.cos(q * (x + w / 2))
    across *= np.sinc(q * cuff.contact_side / 2 / np.pi)
    g = np.hypot(q, k)
    own = np.sum(across * contact * np.cosh(g * (y + h / 2)) / (g * np.sinh(g * h)))
    walls = np.cosh(k * y) / np.sinh(k * h / 2) + np.cosh(k * x) / np.sinh(k * w / 2)
    return (own - np.sum(rings * walls / k) / (2 * (w + h))) / sigma


def test_flat_cuff_matches_the_closed_form_and_improves_with_the_mesh():
    cuff = Cuff()
    exact = np.array([[flat_series(cuff, x0, *p) for p in POINTS] for x0, _ in cuff.contacts()[:8]])
    errors = [
        np.abs(sensitivity(cuff, POINTS, refine=refine)[:8] / exact - 1).max()
        for refine in (0.25, 0.5, 1)
    ]
    assert errors[2] < 0.005
    assert errors[2] < errors[1] / 2 < errors[0] / 4


def test_round_cuff_matches_the_closed_form_on_its_axis():
    cuff = Cuff("round", width=2.0, n_contacts=6, epineurium=0.2)
    k, contact, rings = axial_series(cuff)
    exact = np.sum((contact - rings) / (2 * np.pi * 0.2e-3 * k * i1(k)))
    np.testing.assert_allclose(sensitivity(cuff, [0, 0], refine=0.5), exact, rtol=0.005)


def test_layers_solve_the_full_three_dimensional_system():
    """Against scikit-fem's own prisms, with anisotropy, perineurium and saline."""
    cuff, refine = NERVE, 0.15
    step = cuff.height / (30 * refine)
    section, (z, contact_z, ring_z) = Section(cuff, step), axis(cuff, step)
    plane = skfem.MeshTri(section.nodes.T.copy(), section.triangles.T.copy())
    # Its own rule for prisms is wrong in version 12, so here is an exact one.
    heights = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    nodes = [(x, y, h) for x, y in [(0.5, 0), (0, 0.5), (0.5, 0.5)] for h in heights]
    rule = np.transpose(nodes), np.full(6, 1 / 12)
    basis = skfem.Basis(plane * skfem.MeshLine(z), skfem.ElementWedge1(), quadrature=rule)
    across, along = (np.tile(s, len(z) - 1)[:, None] for s in (section.across, section.along))

    @skfem.BilinearForm
    def conduction(u, v, _):
        product = u.grad * v.grad
        return across * (product[0] + product[1]) + along * product[2]

    contacts, ring = section.electrodes()
    load = np.kron(contact_z, contacts[:, 2]) - np.kron(ring_z, ring)
    size, free = len(ring), len(load) - len(ring)
    full = spsolve(conduction.assemble(basis)[:free, :free].tocsc(), load[:free]).reshape(-1, size)
    ours = sensitivity(cuff, POINTS, z[:-1], refine=refine)[2]
    np.testing.assert_allclose(ours, section.sampler(POINTS) @ full.T, atol=1e-6 * ours.max())


def test_fascicles_converge_with_the_mesh_and_change_the_field():
    points = [[-1.0, 0.2], [1.2, 0.0]]
    coarse, fine = (sensitivity(NERVE, points, refine=refine) for refine in (0.5, 1))
    np.testing.assert_allclose(coarse, fine, rtol=0.02)
    assert np.abs(sensitivity(Cuff(), points, refine=0.5) / fine - 1).min() > 0.2


def test_tissues_take_their_true_areas():
    section = Section(NERVE, 0.05)
    a, b = np.moveaxis(np.diff(section.nodes[section.triangles], axis=1), 1, 0)
    areas = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
    inner = np.pi * (0.4**2 + 0.3**2)
    expected = {0.571: inner, 0.0009: inner * (1.06**2 - 1), 2.0: 7.5 - 4.94 * 1.44}
    for sigma, area in expected.items():
        assert areas[np.isclose(section.along, sigma * 1e-3)].sum() == pytest.approx(area, rel=0.01)


@given(st.sampled_from(["flat", "round"]), st.integers(1, 33), st.floats(0.5, 8), st.floats(0.5, 3))
def test_any_cuff_injects_unit_currents(shape, n_contacts, width, height):
    cuff = Cuff(shape, width, height, n_contacts=n_contacts)
    section = Section(cuff, min(cuff.size) / 5)
    contacts, ring = section.electrodes()
    np.testing.assert_allclose([*contacts.sum(axis=0), ring.sum()], 1)
    assert contacts.min() > -1e-6
    np.testing.assert_allclose(cuff.depth(cuff.contacts()), 0, atol=1e-12)


def test_default_is_the_published_grid_and_each_contact_sees_best_beside_itself():
    field = lead_field()
    assert field.matrix.shape == (16, 17_056)
    assert field.image(field.matrix).shape == (16, 82, 208)
    assert field.extent == [-2.5, 2.5, -0.75, 0.75]
    np.testing.assert_allclose(field.contacts[[0, 15]], [[-2.1875, 0.75], [2.1875, -0.75]])
    np.testing.assert_allclose(field.positions[field.matrix.argmax(1)], field.contacts, atol=0.06)


def test_round_images_are_empty_in_the_corners():
    field = lead_field(Cuff("round", 2.0, n_contacts=4), (20, 20), refine=0.2)
    image = field.image(field.matrix[0])
    assert np.isnan(image[0, 0])
    assert np.nanargmax(image[10]) == 19


def test_doubling_the_conductivity_halves_the_field():
    half = sensitivity(replace(Cuff(), epineurium=0.166), POINTS, refine=0.2)
    np.testing.assert_allclose(2 * half, sensitivity(Cuff(), POINTS, refine=0.2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cuff("oval"), "shape must be"),
        (lambda: Cuff(width=0.005), "millimetres"),
        (lambda: Cuff(saline=0), "saline must be"),
        (lambda: Cuff(shift=1), "shift must be"),
        (lambda: Cuff(contact_size=1), "contact_size must be"),
        (lambda: Cuff(fascicles=[(0, 0.5, 0.3)]), "outside the nerve"),
        (lambda: Cuff(fascicles=[(0, 0, 0.3), (0.5, 0, 0.3)]), "overlap"),
        (lambda: sensitivity(Cuff(), [3, 0]), "inside the cuff"),
        (lambda: lead_field(pixels=100), "columns and rows"),
    ],
)
def test_impossible_geometry_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
