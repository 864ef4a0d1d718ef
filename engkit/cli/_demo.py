"""``engkit demo``."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from engkit.cli._decode import decoding_parts
from engkit.cli._model import build_model
from engkit.cli._options import Json, Out, Overwrite, Settings
from engkit.cli._print import print_json, print_parts
from engkit.cli._report.folder import require_room
from engkit.cli._separate import run_separate, separation_parts
from engkit.cli._sort import sort_recordings, sorting_parts


class Job(StrEnum):
    """The four jobs, by the names of their recipes."""

    cuff = "cuff"
    spikes = "spikes"
    movement = "movement"
    sources = "sources"


_DATA = {
    Job.cuff: "a cuff on a nerve during touch, flexion and pinch",
    Job.spikes: "three fibres on one electrode, with mains hum",
    Job.movement: "six movements and rest on three nerves",
    Job.sources: "two fascicles in a flat cuff of 16 contacts",
}


def demo(
    job: Annotated[Job, typer.Argument(help="The job to show.")] = Job.cuff,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a job on simulated data: cuff, spikes, movement or sources."""
    from engkit import simulation
    from engkit.cli._decoding import decode_recordings

    require_room(out, overwrite)
    model = build_model(job.value, settings)
    result: Any
    if job is Job.spikes:
        raw, _ = simulation.simulate_spikes(
            sfreq=30_000, snr=(7, 12), rate=20, hum=2, random_state=0
        )
        result = sort_recordings(job.value, model, [raw])
        parts = sorting_parts
    elif job is Job.sources:
        nerve = simulation.SimulatedNerve(random_state=0)
        result = run_separate(model, nerve.calibration(3.0), nerve.names)
        parts = separation_parts
    else:
        if job is Job.cuff:
            recordings = simulation.simulate_cuff(random_state=0)
        else:
            recordings = [simulation.simulate_movements(8, random_state=0)]
        result = decode_recordings(job.value, model, (recordings, None), None)
        parts = decoding_parts
    if as_json:
        print_json({"simulated": True, **result.summary})
    else:
        others = ", ".join(f"engkit demo {other}" for other in Job if other is not job)
        print_parts(
            [f"These data are simulated: {_DATA[job]}.", *parts(result.summary), f"Next: {others}."]
        )
    if out is not None:
        from engkit.cli._report import jobs

        writers = {Job.spikes: jobs.write_sorting, Job.sources: jobs.write_separation}
        writers.get(job, jobs.write_decoding)(result, out, overwrite, simulated=True)
