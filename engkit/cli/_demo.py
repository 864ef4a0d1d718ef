"""``engkit demo``."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from engkit.cli._options import Json, Out, Overwrite, Settings, parse_settings
from engkit.cli._print import deliver
from engkit.jobs._job import Job


def demo_command(jobs: Iterable[Job]) -> Callable[..., Any]:
    """Return the command, which offers the demos of these jobs."""
    names = [name for job in jobs for name in job.demos]

    def demo(
        name: Annotated[str, typer.Argument(metavar="[NAME]", help=", ".join(names))] = "cuff",
        settings: Settings = None,
        out: Out = None,
        overwrite: Overwrite = False,
        as_json: Json = False,
    ) -> None:
        """Run a job on simulated data."""
        from engkit import jobs
        from engkit.jobs._writing import require_room

        require_room(out, overwrite)
        deliver(jobs.demo(name, parse_settings(settings)), as_json, out, overwrite)
        if not as_json:
            others = ", ".join(f"engkit demo {other}" for other in names if other != name)
            typer.echo(f"\nNext: {others}.")

    return demo
