"""The job ``evoked``. Its work is imported when it runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import engkit
from engkit.jobs import Job, Option, Recordings

if TYPE_CHECKING:
    import pandas as pd
    from sklearn.base import BaseEstimator

    from engkit.containers import Raw
    from engkit.jobs import Folds, Result

Distance = Annotated[
    list[str] | None,
    Option(
        "From the stimulus to the recording site, for the fibre classes and velocities: one for "
        "all channels, one for each (6,11,15), or CHANNEL=MM.",
        "MM",
    ),
]
Window = Annotated[
    list[str] | None,
    Option(
        "A window in ms after the stimulus, or only a fibre class's name. Repeatable.",
        "NAME=START:STOP",
    ),
]
Spacing = Annotated[
    float | None, Option("From each channel to the next, for the velocity between them.", "MM")
]
Stimulus = Annotated[
    list[str] | None, Option("Only annotations of this label are stimuli. Repeatable.", "LABEL")
]
Setting = Annotated[
    list[str] | None,
    Option("The setting of each file or block, in order: 100uA,200uA. Repeatable.", "LABEL"),
]
At = Annotated[float | None, Option("Each block is one sweep, with its stimulus here.", "MS")]
Blank = Annotated[
    float | None, Option("How long the artefact lasts. By default it is measured.", "MS")
]
Reference = Annotated[str | None, Option("A channel to subtract from the others.", "CHANNEL")]


class EvokedJob(Job):
    """Measure evoked compound action potentials.

    The sweeps of each stimulus setting are averaged, and freed of the artefact. Each window is
    tested for a response and measured. Settings that are numbers give recruitment curves.
    """

    recipe = "evoked"
    pipelines = "cuts sweeps and measures their responses"
    demos: ClassVar[Mapping[str, str]] = {
        "evoked": "Aβ, B and C fibres under rising currents, at three contacts 40 to 48 mm away"
    }

    def run(
        self,
        model: BaseEstimator,
        recordings: Recordings,
        *,
        distance: Distance = None,
        window: Window = None,
        spacing: Spacing = None,
        stimulus: Stimulus = None,
        setting: Setting = None,
        at: At = None,
        blank: Blank = None,
        reference: Reference = None,
    ) -> Result:
        """Average, test and measure. Python may give numbers, lists and dicts for the text."""
        from engkit_plugins.evoked._options import block_settings, configure
        from engkit_plugins.evoked._results import analyse

        configure(model, distance, window, spacing, stimulus, at, blank, reference)
        return analyse(model, recordings, block_settings(setting, recordings), fit=True)

    def owns(self, model: BaseEstimator) -> bool:
        """Return whether the pipeline cuts sweeps, and ends in the measures of responses."""
        steps = [step for _, step in engkit.base.named_steps(model)]
        return "sweeps" in map(engkit.base.stage_kind, steps) and hasattr(steps[-1], "responses")

    def simulate(self, demo: str) -> tuple[list[Raw], dict[str, Any]]:
        """Return a recruitment series on three contacts."""
        raw, _ = engkit.simulation.simulate_evoked(n_contacts=3, random_state=0)
        return [raw], {"distance": ["40"], "spacing": 4.0}

    def output(self, model: BaseEstimator, raw: Raw) -> pd.DataFrame:
        """Return the table of responses."""
        from engkit_plugins.evoked._results import averages_of, responses_of

        return responses_of(engkit.base.named_steps(model)[-1][1], *averages_of(model, [raw])[1:])

    def files(self, output: pd.DataFrame) -> dict[str, Any]:
        """Return ``responses.csv``."""
        return {"responses.csv": output}

    def apply(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Measure another experiment in the same way."""
        from engkit_plugins.evoked._results import analyse

        return analyse(model, recordings, None, fit=False)

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return how far the waves stand above the noise, in dB."""
        return "snr", super().scorer(model, None if name == "snr" else name)[1]

    def folds(self, recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
        """Cut between stimuli, so that each part has as many."""
        from engkit_plugins.evoked._options import cut_between_stimuli

        return cut_between_stimuli(recordings, n)
