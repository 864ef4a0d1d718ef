"""The job ``sort``. Its work is imported when it runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import engkit
from engkit.jobs import Job, Option, Recordings

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from engkit.containers import Raw
    from engkit.jobs import Result

Truth = Annotated[
    list[Path] | None, Option("Each file's true spikes, in order.", "TABLE", per_file=True)
]


class SortJob(Job):
    """Sort each channel's spikes into units, and list their quality.

    All recordings are fitted together, so that a unit has one number in all of them.
    """

    recipe = "spikes"
    pipelines = "ends in a detector or a sorter"
    fallback = True
    demos: ClassVar[Mapping[str, str]] = {"spikes": "three fibres on one electrode, with mains hum"}

    def run(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Fit on the recordings of one electrode, and sort each."""
        from engkit_plugins.spikes._unit_report import describe

        model.fit(list(recordings))
        found = [self.output(model, raw) for raw in recordings]
        result = describe(recordings, found, recordings.by_name)
        result.model = model
        return result

    def owns(self, model: BaseEstimator) -> bool:
        """Return whether the pipeline finds spikes, and does not go on to decode them."""
        steps = [step for _, step in engkit.base.named_steps(model)]
        finds = {"detector", "sorter"} & set(map(engkit.base.stage_kind, steps))
        return bool(finds) and not hasattr(steps[-1], "decide")

    def simulate(self, demo: str) -> tuple[list[Raw], dict[str, Any]]:
        """Return one electrode's recording."""
        simulate = engkit.simulation.simulate_spikes
        return [simulate(sfreq=30_000, snr=(7, 12), rate=20, hum=2, random_state=0)[0]], {}

    def output(self, model: BaseEstimator, raw: Raw) -> engkit.Spikes:
        """Return the spikes."""
        return engkit.find_spikes(model, raw)

    def files(self, output: engkit.Spikes) -> dict[str, Any]:
        """Return ``spikes.csv``."""
        return {"spikes.csv": output.to_data_frame()}

    def apply(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Sort with the saved units."""
        from engkit_plugins.spikes._unit_report import describe

        found = [self.output(model, raw) for raw in recordings]
        return describe(recordings, found, recordings.by_block)

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return the accuracy of sorting, or for a plain detector that of detection."""
        last = engkit.base.named_steps(model)[-1][1]
        # A detector that tracks drift has units to track, so it sorts as well.
        sorts = engkit.base.stage_kind(last) != "detector" or getattr(last, "tracks_drift", False)
        name = name or ("sorting" if sorts else "detection")
        return name, engkit.metrics.spike_scorer(metric=name)

    def truths(self, recordings: Recordings, *, truth: Truth = None) -> list[Any] | None:
        """Return each recording's true spikes."""
        from engkit_plugins.spikes._true_spikes import read_true_spikes

        if truth is None:
            raise ValueError(
                "Spikes are scored against true ones. Give --truth TABLE once for each recording, "
                "in order and the test files last."
            )
        for path, blocks in recordings.by_file():
            if len(blocks) > 1:
                raise ValueError(f"{path} has several blocks. Choose that of --truth with --block.")
        return list(map(read_true_spikes, map(Path, truth), recordings))
