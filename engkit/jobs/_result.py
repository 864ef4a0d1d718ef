"""What a job gives."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engkit.containers import Finding
from engkit.files import atomic_write
from engkit.jobs._parts import Heading, Part, Picture, Table, cell
from engkit.jobs._report import page
from engkit.jobs._writing import MODEL, REPORT, require_room, write_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from sklearn.base import BaseEstimator


@dataclass(repr=False, eq=False)
class Result:
    """A job's verdict, findings, tables, figures and fitted model.

    ``print(result)`` gives what the command prints, and a notebook shows it with its pictures.

    Attributes
    ----------
    verdict : str
        The outcome, in a sentence or two.
    summary : dict
        The figures, as ``--json`` prints them.
    parts : list of str, Heading, Table, Picture and Trace
        What the report shows, in order.
    files : dict
        Each file that `save` writes: its name, and a data frame, a `Raw` or text.
    model : estimator or None
        The model that the job fitted.
    roles : dict
        What each recording was used for, by its name.
    brief : str
        A few words, for a list of results. By default the verdict.
    findings : list of Finding
        What the run warned of. The runner adds these, the title, and the closing parts.
    title : str
        The report's heading.
    """

    verdict: str
    summary: dict[str, Any] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    files: dict[str, Any] = field(default_factory=dict)
    model: BaseEstimator | None = None
    roles: dict[str, str] = field(default_factory=dict)
    brief: str = ""
    findings: list[Finding] = field(default_factory=list)
    title: str = "engkit"

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables among `files`, by their names without ``.csv``."""
        return {name[:-4]: table for name, table in self.files.items() if name.endswith(".csv")}

    @property
    def figures(self) -> dict[str, Figure]:
        """The report's pictures by caption, newly drawn."""
        return {part.caption: part.figure() for part in self.parts if isinstance(part, Picture)}

    def __repr__(self) -> str:
        return f"<Result | {cell(self.brief or self.verdict)}; {len(self.findings)} findings>"

    def __str__(self) -> str:
        shown = [self.verdict, *self._opening()]
        texts = [
            cell(p) if isinstance(p, str) else str(p) for p in shown if isinstance(p, str | Table)
        ]
        return "\n\n".join(texts)

    def _repr_html_(self) -> str:
        return page.fragment(self.verdict, self.findings, self._opening())

    def _opening(self) -> list[Part]:
        return list(takewhile(lambda part: not isinstance(part, Heading), self.parts))

    def to_html(self) -> str:
        """Return the report: one page that needs no network."""
        return page.document(self.title, self.verdict, self.findings, self.parts)

    def save(self, folder: str | os.PathLike, overwrite: bool = False) -> Path:
        """Write the report, the files and the model, all or none, and return the report's path.

        Parameters
        ----------
        folder : path-like
            It is made if it is missing. Other files in it are left alone.
        overwrite : bool
            Whether files of these names may be replaced.
        """
        from engkit.models._saving import save

        folder = Path(folder).expanduser()
        require_room(folder, overwrite, [REPORT, *self.files, *[MODEL] * (self.model is not None)])
        with atomic_write(folder / REPORT, overwrite) as report:
            if self.model is not None:
                save(self.model, report.with_name(MODEL))
            for name, content in self.files.items():
                write_file(content, report.with_name(name))
            report.write_text(self.to_html(), encoding="utf-8", errors="replace")
        return folder / REPORT
