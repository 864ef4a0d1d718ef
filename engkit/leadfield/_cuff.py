"""The shape of a cuff and of the tissue in it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from engkit.base import require_choice, require_number

# The perineurium's thickness is about 3 % of its fascicle's diameter.
_SHEATH = 1.06


class Fascicle(NamedTuple):
    """A round bundle of fibres: its centre from the cuff's axis, and its radius, in mm."""

    x: float
    y: float
    radius: float

    @property
    def outer_radius(self) -> float:
        """The radius with the perineurium."""
        return self.radius * _SHEATH


@dataclass(frozen=True)
class Cuff:
    """An insulating, tripolar cuff around a nerve. Lengths are in mm, conductivities in S/m.

    The contacts lie halfway along it. Each is measured against the mean of two ring
    electrodes, a tenth of the length from either end. The open ends touch a grounded bath.

    Parameters
    ----------
    shape : {"flat", "round"}
        A flat cuff numbers its contacts along the top from left to right, then along the
        bottom likewise. A round one numbers them anticlockwise from the right.
    width : float
        The inner width, or the inner diameter of a round cuff.
    height : float
        The inner height of a flat cuff.
    length : float
        The length along the nerve.
    n_contacts : int
        Evenly spaced. Of an odd number, the top of a flat cuff has one more.
    contact_size : float, optional
        The side of a square contact. By default half the pitch, and at most 0.5 mm.
    shift : float
        How far the contacts sit to the right of their even places, or anticlockwise.
    gap : float
        The thickness of the saline between the nerve and the cuff.
    fascicles : sequence of Fascicle
        Without any, the nerve is all epineurium.
    epineurium, perineurium, saline, endoneurium_along, endoneurium_across : float
        The conductivities.
    """

    shape: str = "flat"
    width: float = 5.0
    height: float = 1.5
    length: float = 10.0
    n_contacts: int = 16
    contact_size: float | None = None
    shift: float = 0.0
    gap: float = 0.0
    fascicles: tuple[Fascicle, ...] = ()
    epineurium: float = 0.083
    perineurium: float = 0.0009
    saline: float = 2.0
    endoneurium_along: float = 0.571
    endoneurium_across: float = 0.083

    def __post_init__(self) -> None:
        require_choice("shape", self.shape, ["flat", "round"])
        tissues = ["epineurium", "perineurium", "saline", "endoneurium_along", "endoneurium_across"]
        for name in ["width", "height", "length", *tissues]:
            require_number(name, getattr(self, name), above=0)
        require_number("n_contacts", self.n_contacts, at_least=1, at_most=1024, whole=True)
        if not 0.02 <= self.size[1] / self.size[0] <= 50:
            raise ValueError(
                f"A cuff of {self.width:g} by {self.height:g} is too thin to mesh. Give both "
                "width and height in millimetres."
            )
        if self.contact_size is not None:
            most = min(self.pitch, self.length / 2)
            require_number("contact_size", self.contact_size, above=0, at_most=most)
        room = (self.pitch - self.contact_side) / 2 if self.shape == "flat" else math.inf
        require_number("shift", self.shift, at_least=-room, at_most=room)
        require_number("gap", self.gap, at_least=0, below=min(self.size) / 4)
        fascicles = tuple(Fascicle(*map(float, fascicle)) for fascicle in self.fascicles)
        object.__setattr__(self, "fascicles", fascicles)
        for one in fascicles:
            require_number("A fascicle's radius", one.radius, above=0)
            if not self.depth(np.array(one[:2])) > one.outer_radius + self.gap:
                raise ValueError(f"{one} reaches outside the nerve. Move it, or make it smaller.")
        for a, b in combinations(fascicles, 2):
            if math.dist(a[:2], b[:2]) <= a.outer_radius + b.outer_radius:
                raise ValueError(f"{a} and {b} overlap. Move them apart, or make them smaller.")

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of the cross-section."""
        return self.width, self.height if self.shape == "flat" else self.width

    @property
    def pitch(self) -> float:
        """The distance along the wall from one contact to the next."""
        if self.shape == "round":
            return math.pi * self.width / self.n_contacts
        return self.width / math.ceil(self.n_contacts / 2)

    @property
    def contact_side(self) -> float:
        """The side of a contact, given or by default."""
        return self.contact_size or min(self.pitch / 2, self.length / 2, 0.5)

    def contacts(self, along: float = 0.0) -> np.ndarray:
        """Return ``(contacts, 2)``: their centres, or the points ``along`` the wall from them."""
        along += self.shift
        if self.shape == "round":
            angles = (np.arange(self.n_contacts) * self.pitch + along) / (self.width / 2)
            return self.width / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
        rows = (math.ceil(self.n_contacts / 2), 0.5), (self.n_contacts // 2, -0.5)
        return np.array(
            [
                (((i + 0.5) / count - 0.5) * self.width + along, side * self.height)
                for count, side in rows
                for i in range(count)
            ]
        )

    def outline(self, step: float | None = None) -> np.ndarray:
        """Return ``(points, 2)`` around the wall, at most ``step`` apart; the last is the first."""
        if self.shape == "round":
            count = math.ceil(math.pi * self.width / step) if step else 96
            turn = np.exp(2j * np.pi * np.arange(count) / count) * self.width / 2
            points = np.column_stack([turn.real, turn.imag])
        else:
            corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * self.size / 2
            points = np.vstack(
                [
                    np.linspace(a, b, math.ceil(math.dist(a, b) / step) if step else 1, False)
                    for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True)
                ]
            )
        return np.vstack([points, points[:1]])

    def depth(self, points: np.ndarray) -> np.ndarray:
        """Return how far inside the wall the points ``(..., 2)`` lie; negative is outside."""
        if self.shape == "round":
            return self.width / 2 - np.linalg.norm(points, axis=-1)
        return np.min(np.array(self.size) / 2 - np.abs(points), axis=-1)
