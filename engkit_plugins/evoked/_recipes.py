"""The ready-made pipeline for evoked responses."""

from sklearn.pipeline import Pipeline

from engkit_plugins.evoked._artefacts import RemoveArtefacts
from engkit_plugins.evoked._average import AverageSweeps, FilterAverages
from engkit_plugins.evoked._measures import ResponseMeasures
from engkit_plugins.evoked._reject import RejectSweeps
from engkit_plugins.evoked._sweeps import CutSweeps


def evoked() -> Pipeline:
    """Measure evoked responses: sweeps, rejection, averages, artefact removal, then measures."""
    return Pipeline(
        [
            ("sweeps", CutSweeps()),
            ("reject", RejectSweeps()),
            ("average", AverageSweeps()),
            ("artefact", RemoveArtefacts()),
            ("band", FilterAverages()),
            ("measure", ResponseMeasures()),
        ]
    )
