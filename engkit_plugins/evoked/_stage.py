"""What the family's stages share."""

from __future__ import annotations

from typing import Any, ClassVar

from sklearn.base import BaseEstimator, TransformerMixin

from engkit import simulation


class SweepStage(TransformerMixin, BaseEstimator):
    """Base of the stages from a recording to its averages. They learn nothing from the samples.

    An artefact belongs to its own recording, so each stage works out in `transform` what it needs.
    """

    check_exemptions: ClassVar[dict[str, str]] = {
        "check_scikit_learn": "it takes sweeps or averages, and not a table"
    }

    def __init_subclass__(cls, **options: Any) -> None:
        # Sweeps and averages are no tables, so scikit-learn must not make data frames of them.
        super().__init_subclass__(**{**options, "auto_wrap_output_keys": None})

    def set_output(self, *, transform: str | None = None) -> SweepStage:
        """Change nothing, so that a `Pipeline` can set the output of its last step."""
        return self

    def example_data(self) -> tuple[Any, None]:
        """Return a short simulated experiment, as the stage takes it."""
        options: Any = {"n_pulses": 3, "rate": 50.0, "distance": 10.0, "random_state": 0}
        return simulation.simulate_evoked([100, 400], **options)[0], None
