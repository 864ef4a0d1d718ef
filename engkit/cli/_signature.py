"""Give a command parameters that are known only at run time. Typer reads its signature."""

import inspect
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.jobs._job import Keyword


def parameter(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    """Return a keyword-only parameter."""
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def job_parameter(name: str, keyword: Keyword) -> inspect.Parameter:
    """Return a job's keyword as an option."""
    kind: Any = list[Path] | None if keyword.takes_recordings else keyword.kind
    flag = keyword.flag + f"/--no-{keyword.flag[2:]}" * (keyword.default is True)
    option = typer.Option(flag, metavar=keyword.option.metavar, help=keyword.option.help)
    return parameter(name, Annotated[kind, option], keyword.default)


def with_parameters(
    command: Any, added: Sequence[inspect.Parameter], without: Collection[str] = (), at: int = 99
) -> Callable[..., Any]:
    """Declare further parameters, from position ``at`` on, in place of ``**`` and ``without``."""
    signature = inspect.signature(command, eval_str=True)
    kept = [
        p.replace(kind=p.KEYWORD_ONLY)
        for p in signature.parameters.values()
        if p.name not in without and p.kind is not p.VAR_KEYWORD
    ]
    command.__signature__ = signature.replace(parameters=[*kept[:at], *added, *kept[at:]])
    command.__annotations__ = {n: p.annotation for n, p in command.__signature__.parameters.items()}
    return command
