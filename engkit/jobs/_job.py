"""The contract of a job. It imports nothing heavy, since ``engkit --help`` reads every job."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, get_args, get_origin

from engkit import plugins
from engkit.jobs._recordings import Recordings

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from engkit.containers import Raw
    from engkit.jobs._folds import Folds
    from engkit.jobs._result import Result


@dataclass(frozen=True)
class Option:
    """Describes a job's keyword for the command line: ``Annotated[int, Option("How many.")]``.

    Attributes
    ----------
    help : str
        A sentence.
    metavar : str, optional
        What stands for the value in the help.
    flag : str, optional
        By default the keyword, as in ``--max-rate`` for ``max_rate``.
    per_file : bool
        Whether it is a list with an entry for each file, which a search shares out between the
        training and the test files.
    """

    help: str = ""
    metavar: str | None = None
    flag: str | None = None
    per_file: bool = False


class Job:
    """Base of jobs. The docstring is the command's help. Write `run`; the rest is optional.

    Attributes
    ----------
    recipe : str or None
        The default recipe. With None the job takes no pipeline.
    pipelines : str
        Ends the words "a pipeline that", for errors: ``"decodes windows"``.
    demos : dict
        Each name that `simulate` takes, and what the data show. A demo runs the recipe of its
        name if there is one, and else the default.
    fallback : bool
        Whether a model is this job's only if no other job owns it.
    """

    recipe: ClassVar[str | None] = None
    pipelines: ClassVar[str] = "suits this job"
    demos: ClassVar[Mapping[str, str]] = {}
    fallback: ClassVar[bool] = False

    def run(self, model: BaseEstimator | None, recordings: Recordings) -> Result:
        """Fit the unfitted ``model``, and return what it shows.

        Keyword-only parameters become the options of `engkit.run` and of the command. One of type
        ``Recordings | None`` takes further files, which are read like the others.
        """
        raise NotImplementedError

    def owns(self, model: BaseEstimator) -> bool:
        """Return whether a pipeline, fitted or not, is this job's to search and to apply."""
        return False

    def simulate(self, demo: str) -> tuple[list[Raw], dict[str, Any]]:
        """Return the recordings of one of `demos`, and options for `run`."""
        raise NotImplementedError

    def output(self, model: BaseEstimator, raw: Raw) -> Any:
        """Return what a fitted model gives for one recording."""
        return model.transform(raw)

    def files(self, output: Any) -> dict[str, Any]:
        """Return `Result.files` for one `output`, or for the joined outputs of a `Stream`."""
        raise ValueError(f"{type(self).__name__} has no file format for its model's output.")

    def apply(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Return the result of a fitted model on one file's recordings: by default its `files`."""
        from engkit.jobs._result import Result

        files = recordings.by_block([self.files(self.output(model, raw)) for raw in recordings])
        return Result(f"The model gave {', '.join(files)}.", files=files)

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return the name of a search's measure, and its ``scorer(model, recordings, y)``.

        A search asks after `truths`, so the default measure can depend on what is known.
        """
        if name not in (None, "score"):
            raise ValueError("this job knows only the pipeline's own score. Leave scoring out.")
        return "score", _own_score

    def truths(self, recordings: Recordings) -> list[Any] | None:
        """Return a search's ``y``, with an entry for each recording, or None if there is none.

        Keyword-only parameters become options of `search`.
        """
        return None

    def folds(self, recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
        """Cut recordings into ``n`` parts for a search: by default, in time."""
        from engkit.jobs._folds import cut_in_time

        return cut_in_time(recordings, y, n)


def _own_score(model: BaseEstimator, X: Any, y: Any = None) -> float:
    return float(model.score(X, y))


class Keyword(NamedTuple):
    """A keyword-only parameter of a job's method."""

    kind: Any
    default: Any
    option: Option
    flag: str

    @property
    def required(self) -> bool:
        """Whether it has no default."""
        return self.default is inspect.Parameter.empty

    @property
    def takes_recordings(self) -> bool:
        """Whether its value is recordings, or files to read them from."""
        return Recordings in (self.kind, *get_args(self.kind))


def keywords(method: Callable[..., Any]) -> dict[str, Keyword]:
    """Return a method's keyword-only parameters. The other annotations are not evaluated."""
    found = {}
    for name, parameter in inspect.signature(method).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            kind, option = parameter.annotation, Option()
            if kind is parameter.empty:
                kind = str if parameter.default in (None, kind) else type(parameter.default)
            if isinstance(kind, str):
                kind = eval(kind, inspect.unwrap(method).__globals__)  # as typing does
            if get_origin(kind) is Annotated:
                kind, option, *_ = get_args(kind)
            flag = option.flag or f"--{name.replace('_', '-')}"
            found[name] = Keyword(kind, parameter.default, option, flag)
    return found


def job_named(name: str) -> Job:
    """Return a registered job."""
    return plugins.find("job", name)()


def job_of(model: BaseEstimator, name: str | None = None) -> tuple[str, Job]:
    """Return the job that owns a model, or that of ``name``, with its name."""
    if name is not None:
        job = job_named(name)
        if not job.owns(model):
            raise ValueError(f"The job {name!r} takes a pipeline that {job.pipelines}.")
        return name, job
    jobs = {name: cls() for name, cls in plugins.jobs().items()}
    owners = [name for name, job in jobs.items() if job.owns(model)]
    owners = [name for name in owners if not jobs[name].fallback] or owners
    if len(owners) > 1:
        raise ValueError(f"The jobs {owners} all take this pipeline. Choose one with --job.")
    if not owners:
        raise ValueError(
            "No installed job takes this pipeline. If it takes windows or a table, and not a "
            "continuous recording, put its features and classifier inside a WindowDecoder."
        )
    return owners[0], jobs[owners[0]]
