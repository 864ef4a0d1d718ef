"""The job ``separate``. Its work is imported when it runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import engkit
from engkit.jobs import Job, Option, Recordings

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from engkit.containers import Raw
    from engkit.jobs import Folds, Result

Names = Annotated[
    list[str] | None,
    Option(
        "Each file's source, in order; rest is silence. By default the file's name.",
        "SOURCE",
        flag="--name",
        per_file=True,
    ),
]
Annotations = Annotated[bool, Option("Several files, all annotated by source.")]
Share = Annotated[float, Option("The share of each source's time that trains.", "SHARE")]
Marker = Annotated[
    str, Option("The annotation or channel that marks each action potential.", "NAME")
]
Further = Annotated[
    Recordings | None, Option("A further recording to separate. Repeatable.", "FILE")
]


class SeparateJob(Job):
    """Separate the sources of a multi-contact cuff.

    Give one file for each source, or one annotated by source. One filter is learnt for each. Its
    SNR and cross-talk are measured on held-out time.
    """

    recipe = "sources"
    pipelines = "separates sources"
    fallback = True
    demos: ClassVar[Mapping[str, str]] = {"sources": "two fascicles in a flat cuff of 16 contacts"}

    def run(
        self,
        model: BaseEstimator,
        recordings: Recordings,
        *,
        names: Names = None,
        annotated: Annotations = False,
        train: Share = 0.5,
        marker: Marker = "CAP",
        apply: Further = None,
    ) -> Result:
        """Fit on the start of each source's time, and test on the rest."""
        from engkit_plugins.spatial._separating import separate

        y = self.truths(recordings, names=names, annotated=annotated)
        return separate(model, recordings, y, train, marker, apply or Recordings())

    def owns(self, model: BaseEstimator) -> bool:
        """Return whether the pipeline turns a signal into a signal."""
        kinds = {engkit.base.stage_kind(step) for _, step in engkit.base.named_steps(model)}
        return kinds <= {"signal", "transformer"}

    def simulate(self, demo: str) -> tuple[list[Raw], dict[str, Any]]:
        """Return a calibration recording of each fascicle."""
        nerve = engkit.simulation.SimulatedNerve(random_state=0)
        return nerve.calibration(3.0), {"names": list(nerve.names)}

    def files(self, output: Raw) -> dict[str, Any]:
        """Return ``signal_raw.fif``."""
        return {"signal_raw.fif": output}

    def apply(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Transform the recordings."""
        from engkit_plugins.spatial._separating import transformed

        outputs = [self.output(model, raw) for raw in recordings]
        result = transformed(recordings.names, outputs)
        result.files = recordings.by_block(list(map(self.files, outputs)))
        return result

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return the cross-talk ratio, unless the SNR is named."""
        return name or "crosstalk", engkit.metrics.separation_scorer(name or "crosstalk")

    def truths(
        self, recordings: Recordings, *, names: Names = None, annotated: Annotations = False
    ) -> list[Any] | None:
        """Return each recording's source, or None where annotations tell it."""
        from engkit_plugins.spatial._calibration import source_names

        return source_names(recordings, names or [], annotated)

    def folds(self, recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
        """Cut every stretch of every source."""
        from engkit_plugins.spatial._calibration import cut_sources

        return cut_sources(recordings, y, n)
