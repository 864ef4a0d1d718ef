from ._artefacts import RemoveArtefacts
from ._average import AverageSweeps, FilterAverages
from ._measures import ResponseMeasures
from ._recruitment import RecruitmentCurve, recruitment, recruitment_curve
from ._reject import RejectSweeps
from ._sweeps import CutSweeps

__all__ = [
    "AverageSweeps",
    "CutSweeps",
    "FilterAverages",
    "RecruitmentCurve",
    "RejectSweeps",
    "RemoveArtefacts",
    "ResponseMeasures",
    "recruitment",
    "recruitment_curve",
]
