"""The jobs ``sort`` and ``curate``. Their work is imported when they run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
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
Together = Annotated[bool, Option("Give one unit for each fibre that several channels see.")]
Spacing = Annotated[
    float | None,
    Option(
        "The mm between contacts, listed distal first, for velocities. Implies --together.", "MM"
    ),
]
Stability = Annotated[bool, Option("Fit again on each half, to see which units come back.")]
Stimuli = Annotated[
    list[str] | None, Option("The label of events to count spikes after. By default all.", "LABEL")
]
Window = Annotated[
    float | None, Option("How long to count after each event. By default its duration.", "SECONDS")
]
Saved = Annotated[Path, Option("The model.skops whose units are to change.", "MODEL")]
Merge = Annotated[list[str] | None, Option("Units that become one.", "A,B")]
Drop = Annotated[list[str] | None, Option("Units whose spikes are left out.", "A,B")]
Split = Annotated[list[str] | None, Option("A unit to cut in two, or in N.", "A[:N]")]


class SortJob(Job):
    """Sort each channel's spikes into units, and list their quality.

    All recordings are fitted together, so that a unit has one number in all of them.
    """

    recipe = "spikes"
    pipelines = "ends in a detector or a sorter"
    fallback = True
    demos: ClassVar[Mapping[str, str]] = {"spikes": "three fibres on one electrode, with mains hum"}

    _scoring: str | None = None
    _truthless = False

    def run(
        self,
        model: BaseEstimator,
        recordings: Recordings,
        *,
        together: Together = False,
        spacing: Spacing = None,
        stability: Stability = True,
        stimulus: Stimuli = None,
        window: Window = None,
    ) -> Result:
        """Fit on the recordings of one electrode, and sort each."""
        from engkit_plugins.spikes._fibres._sorter import with_fibres
        from engkit_plugins.spikes._response_report import Events
        from engkit_plugins.spikes._unit_report import describe

        events = Events.checked(recordings, stimulus, window)
        if together or spacing is not None:
            model = with_fibres(model, spacing, recordings[0])
        model.fit(list(recordings))
        result = describe(model, recordings, recordings.by_name, events, stability)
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

        return describe(model, recordings, recordings.by_block)

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return the accuracy of sorting or of detection, or without true spikes the quality."""
        from engkit_plugins.spikes._relabelling import sorts

        for_sorters = "quality" if self._truthless else "sorting"
        name = name or (for_sorters if sorts(model) else "detection")
        scorer = engkit.metrics.spike_scorer(metric=name)
        if self._truthless and name != "quality":
            raise ValueError(
                f"The score {name!r} needs true spikes. Give --truth TABLE once for each "
                'recording, in order and the test files last. A sorter\'s "quality" needs none.'
            )
        return name, scorer

    def truths(self, recordings: Recordings, *, truth: Truth = None) -> list[Any] | None:
        """Return each recording's true spikes, if there are any."""
        from engkit_plugins.spikes._true_spikes import read_true_spikes

        self._truthless = truth is None
        if truth is None:
            return None
        for path, blocks in recordings.by_file():
            if len(blocks) > 1:
                raise ValueError(f"{path} has several blocks. Choose that of --truth with --block.")
        return list(map(read_true_spikes, map(Path, truth), recordings))


class CurateJob(Job):
    """Merge, drop and split the units of a saved sorter, and save that as a new model.

    Give the recordings that were sorted, with their reading options. Nothing is fitted again, so
    the other units keep their spikes and their numbers.
    """

    def run(  # type: ignore[override]
        self,
        _: None,
        recordings: Recordings,
        /,
        *,
        model: Saved,
        merge: Merge = None,
        drop: Drop = None,
        split: Split = None,
        stimulus: Stimuli = None,
        window: Window = None,
    ) -> Result:
        """Edit the units, and sort the recordings with the result."""
        from engkit_plugins.spikes._curation import curate
        from engkit_plugins.spikes._edits import in_words, parse_edits
        from engkit_plugins.spikes._response_report import Events
        from engkit_plugins.spikes._unit_report import describe

        edits, events = (
            parse_edits(merge, drop, split),
            Events.checked(recordings, stimulus, window),
        )
        fitted = engkit.load(model) if isinstance(model, str | PathLike) else model
        if not SortJob().owns(fitted):
            raise ValueError("The model sorts no spikes. Give one that engkit sort --out wrote.")
        edited = curate(fitted, list(recordings), **edits)
        result = describe(edited, recordings, recordings.by_name, events)
        result.model, result.verdict = edited, f"{in_words(edited[-1])} {result.verdict}"
        return result
