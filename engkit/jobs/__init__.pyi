from ._batch import Outcome, apply_to_files
from ._check import check_job
from ._folds import Folds, cut_in_time, cut_trials
from ._job import Job, Option
from ._parts import Heading, Picture, Table, Trace, counted
from ._recalibrate import recalibrate
from ._recordings import Recordings
from ._result import Result
from ._runner import apply, demo, filtered_by, run
from ._search import search

__all__ = [
    "Folds",
    "Heading",
    "Job",
    "Option",
    "Outcome",
    "Picture",
    "Recordings",
    "Result",
    "Table",
    "Trace",
    "apply",
    "apply_to_files",
    "check_job",
    "counted",
    "cut_in_time",
    "cut_trials",
    "demo",
    "filtered_by",
    "recalibrate",
    "run",
    "search",
]
