"""What a result shows: paragraphs, headings, tables, pictures and traces."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from engkit.containers import Raw


@dataclass(frozen=True)
class Heading:
    """Begins a section of the report. The terminal shows only what comes before the first.

    Among the parts, text is a paragraph, or a command if it begins with ``$`` and a space.
    """

    text: str


@dataclass(frozen=True)
class Table:
    """A header and rows. A float is shown with three decimals: give text for other forms."""

    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]

    def cells(self) -> tuple[list[list[str]], list[bool]]:
        """Return the header and the rows as text, and whether each column holds numbers."""
        cells = [[cell(value) for value in row] for row in [self.header, *self.rows]]
        columns = range(1, len(self.header))  # the first names the row
        numbers = [all(_NUMBER.fullmatch(row[i]) for row in cells[1:]) for i in columns]
        return cells, [False, *numbers]

    def __str__(self) -> str:
        cells, right = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = (
            [(c.rjust if r else c.ljust)(w) for c, r, w in zip(row, right, widths, strict=True)]
            for row in cells
        )
        return "\n".join("  ".join(line).rstrip() for line in lines)


@dataclass(frozen=True)
class Picture:
    """A figure of ``size`` inches that ``draw(ax=...)`` fills when it is wanted."""

    caption: str
    draw: Callable[..., object]
    size: tuple[float, float] = (10, 3.5)

    def figure(self) -> Figure:
        """Return the figure, without its caption."""
        from matplotlib.figure import Figure

        figure = Figure(self.size, layout="constrained")
        self.draw(ax=figure.subplots())
        return figure


@dataclass(frozen=True)
class Trace:
    """A plot of a recording that the reader can zoom. Times are seconds from its first sample.

    Attributes
    ----------
    caption : str
        What it shows.
    raw : Raw or None
        The recording.
    channels : list of str
        By default the first good nerve channel.
    bars : dict
        Rows of coloured bars above the signal: a name for each `mne.Annotations`.
    marks : dict
        Dots on the first channel: a name for each array of times.
    curves : dict
        Further lines: a name for each pair of times and values.
    start : float
        Where the axis begins, for a piece of a longer recording. It is added to all times.
    """

    caption: str
    raw: Raw | None
    channels: Sequence[str] = ()
    bars: Mapping[str, mne.Annotations] = field(default_factory=dict)
    marks: Mapping[str, ArrayLike] = field(default_factory=dict)
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    start: float = 0.0


Part: TypeAlias = str | Heading | Table | Picture | Trace
_NUMBER = re.compile(r"(-|[-+]?\d[\d.e+-]*%?)?")


def cell(value: Any) -> str:
    """Return a value as one line of text."""
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    # Escaping keeps a label from moving the cursor or breaking a row.
    text = "-" if value is None else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    """Return the number with the noun, singular or plural."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
