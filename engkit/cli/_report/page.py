"""A self-contained page, in which all text is escaped."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
from matplotlib.figure import Figure

from engkit._steps import named_steps
from engkit.cli._print import cell
from engkit.plots._style import plain
from engkit.plugins import catalogue

_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "PyWavelets", "neo", "skops")


class Page:
    """Gathers sections in order, and saves them as an `mne.Report`."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._sections: list[tuple[str, list[str]]] = []

    def section(self, title: str) -> None:
        """Begin a section. MNE does not escape its title, so that must be ours."""
        self._sections.append((title, []))

    def text(self, text: str, strong: bool = False) -> None:
        """Add a paragraph."""
        style = ' class="alert alert-warning"' if strong else ""
        self._sections[-1][1].append(f"<p{style}>{escape(text)}</p>")

    def table(self, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table, with numbers to the right."""
        body = [list(row) for row in rows]
        right = [any(isinstance(row[i], int | float) for row in body) for i in range(len(header))]

        def line(tag: str, row: Sequence[Any]) -> str:
            sides = ("text-end" if number else "text-start" for number in right)
            pairs = zip(sides, map(escape, map(cell, row)), strict=True)
            return (
                "<tr>" + "".join(f'<{tag} class="px-3 {s}">{c}</{tag}>' for s, c in pairs) + "</tr>"
            )

        self._sections[-1][1].append(
            f'<div class="table-responsive"><table class="table table-sm w-auto"><thead>'
            f"{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in body)}"
            "</tbody></table></div>"
        )

    def figure(
        self, caption: str, size: tuple[float, float], plot: Callable, *args: Any, **options: Any
    ) -> None:
        """Add the picture that ``plot(*args, ax=..., **options)`` draws."""
        figure, png = Figure(size, layout="constrained"), io.BytesIO()
        plot(*args, ax=figure.subplots(), **options)
        figure.suptitle(plain(caption), size="medium", weight="bold")
        with warnings.catch_warnings():  # the tables show such labels in the browser's fonts
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure.savefig(png, format="png", dpi=100)
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        self._sections[-1][1].append(
            f'<img class="img-fluid m-2" alt="{escape(caption)}" src="{source}">'
        )

    def describe(self, model: Any) -> None:
        """Add the sections on the model's parameters and on versions."""
        self.section("Parameters")
        self.text("Change one with --set NAME=VALUE.")
        params = model.get_params()
        shown = {
            name: type(value).__name__ if hasattr(value, "fit") else repr(value)
            for name, value in sorted(params.items())
            if name.rpartition("__")[2] not in ("steps", "memory", "verbose", "transform_input")
        }
        self.table(["name", "value"], shown.items())
        self.section("Versions")
        used = {type(step) for step in [*params.values(), *dict(named_steps(model)).values()]}
        plugins = {e.package: e.version for e in catalogue().entries if e.target in used}
        libraries = {name: version(name) for name in ("engkit", *_LIBRARIES)}
        self.table(
            ["package", "version"],
            {**libraries, **plugins, "Python": platform.python_version()}.items(),
        )

    def save(self, path: Path) -> None:
        """Write the page."""
        with mne.use_log_level("error"):
            report = mne.Report(title=self._title)
            for title, parts in self._sections:
                report.add_html("\n".join(parts), title, tags=())
            report.save(path, open_browser=False)
