"""Run a fitted model on a stream: connect, loop and close."""

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import require_number
from engkit.containers import Finding, FindingWarning
from engkit.jobs._job import job_of
from engkit.jobs._result import Result
from engkit.jobs._writing import require_room
from engkit.live._closing import summed_up, write_report
from engkit.live._folder import OWN_FILES, Folder
from engkit.live._health import Health
from engkit.live._inbox import Inbox
from engkit.live._lsl import LINGER, Lsl, require_name, require_pylsl
from engkit.live._matching import Match, channels_read
from engkit.live._outputs import output_of
from engkit.live._receiver import Receiver
from engkit.live._session import HEARTBEAT, Session, Update
from engkit.live._source import POLL, Connection, Search
from engkit.live._stopping import interruptible
from engkit.models._saving import load
from engkit.models._stream import Stream
from engkit.reading._units import volts_per

# A fault that keeps coming back is told this many times, and then once in this many seconds.
_FREELY, _QUIET = 5, 10.0
# The most findings that a result keeps.
_MOST_FINDINGS = 200
# After the duration, the samples that belong to it may take this many seconds to arrive.
_GRACE = 0.5


@contextmanager
def _noting(kept: list[Finding], news: list[Finding]) -> Iterator[None]:
    """Add the findings that are warned of to both lists, and show them at once."""
    show, told = warnings.showwarning, dict[tuple[str, str | None], tuple[int, float]]()

    def note(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if isinstance(message, FindingWarning):
            finding = message.finding
            count, last = told.get(key := (finding.kind, finding.channel), (0, 0.0))
            if count >= _FREELY and time.monotonic() < last + _QUIET:
                return
            told[key] = count + 1, time.monotonic()
            news.append(finding)
            kept.extend([finding] * (len(kept) < _MOST_FINDINGS))
        show(message, *args, **kwargs)

    with warnings.catch_warnings():
        # Python would otherwise remember every text that it has shown.
        warnings.simplefilter("always", FindingWarning)
        warnings.showwarning = note
        yield


def _loop(session: Session, inbox: Inbox, duration: float, stop: threading.Event) -> None:
    receiver, folder, opened = session.receiver, session.folder, session.now()
    finished = warned = False
    receiver.start()
    try:
        while not stop.is_set():
            session.handle(inbox.take(POLL))
            if folder and folder.failure and not warned:
                text, warned = f"Nothing more is saved: {folder.failure}.", True
                Finding("not saved", text, "Free some space, and start a new run.").warn()
            over = session.now() - (receiver.began or opened) - duration
            whole = receiver.n_times >= duration * session.match.source.sfreq
            if over >= (0 if whole else _GRACE):
                break
        receiver.ending.set()
        receiver.join()
        session.handle(inbox.take(0))
        session.finish()
        finished = True
    finally:
        receiver.ending.set()
        session.end(quietly=not finished)
        receiver.join()
        if session.output.outlet.have_consumers() or session.status.have_consumers():
            time.sleep(LINGER)
    session.health.wait()
    for item in inbox.take(0):
        if isinstance(item, Finding):
            item.warn()


def run(
    model: BaseEstimator | str | os.PathLike,
    stream: str,
    callback: Callable[[Update], object] | None = None,
    *,
    duration: float | None = None,
    out: str | os.PathLike | None = None,
    publish: str | None = None,
    events: str | None = None,
    rename: Mapping[str, str] | None = None,
    unit: str | None = None,
    gain: float | None = None,
    jitter: float | None = None,
    max_backlog: float = 5.0,
    wait: float = 30.0,
    bads: Sequence[str] = (),
    track: bool = False,
    network: bool = False,
    report: bool = True,
    overwrite: bool = False,
    job: str | None = None,
    trusted: Sequence[Any] = (),
    stop: threading.Event | None = None,
) -> Result:
    """Run a fitted model on an LSL stream, and publish its results, as ``engkit live`` does.

    Parameters
    ----------
    model : estimator or path-like
        A fitted pipeline, or a saved one.
    stream : str
        The name of the amplifier's stream.
    callback : callable, optional
        Takes each `Update`, in this thread. The model waits while it runs.
    duration : float, optional
        The seconds to run, from the first sample. By default until Ctrl-C or ``stop``.
    out : path-like, optional
        A folder for the results and the signal received, which are written as they come.
    publish : str, optional
        The name of the results' stream; by default ``stream`` with ``-engkit``. The state goes
        out under that name with ``-status``.
    events : str, optional
        A stream of markers to save in ``out``; by default ``stream`` with ``-events``, if found.
    rename : dict, optional
        Each channel's name in training, by its label. Those without one are ``ch0``, ``ch1``, ...
    unit, gain : str and float, optional
        The nerve channels are multiplied by ``gain``, and are then in ``unit``, or else in the
        stream's unit, or else in volts.
    jitter : float, optional
        The largest jump of the time stamps, in seconds, that is no loss. By default it is learnt.
    max_backlog : float
        Once samples have waited this many seconds for the model, all that wait are skipped.
    wait : float
        The seconds to wait for the stream to appear.
    bads, track : list of str and bool
        As for `Stream`.
    network : bool
        Use your own LSL settings, which by default reach the local network.
    report : bool
        At the end, add to ``out`` the report and the further files that ``apply`` would write.
    overwrite : bool
        Whether an earlier run's files in ``out`` may be replaced.
    job, trusted : optional
        The job, where several own the model; and further classes that its file may hold.
    stop : threading.Event, optional
        Set it, in the callback or in another thread, to end the run.

    Returns
    -------
    Result
        The counts, the latency and the findings. It does not hold the model's results.

    Warns
    -----
    FindingWarning
        Of lost samples, a source that stops, a backlog and the input's health. Each is shown at
        once, whatever the warning filters say.
    """
    require_name("stream", stream)
    require_name("publish", publish := f"{stream}-engkit" if publish is None else publish)
    if stream in (publish, f"{publish}-status"):
        raise ValueError(
            f"The results cannot go out as {stream!r} too. Give --publish another name."
        )
    numbers = {"duration": duration, "jitter": jitter, "max_backlog": max_backlog, "wait": wait}
    for name, value in (numbers | {"gain": gain and abs(gain)}).items():
        if value is not None:
            require_number(name, value, above=0)
    if unit is not None and not volts_per(unit):
        raise ValueError(f"unit must be a voltage, such as uV, mV or V; got {unit!r}.")
    bads = [bads] if isinstance(bads, str) else bads
    require_pylsl()
    fitted = load(model, trusted) if isinstance(model, str | os.PathLike) else model
    # Whatever can be refused is, before the wait.
    planned = output_of(Stream(fitted, track, channels_read(fitted) or None, bads=bads), fitted)
    job, owner = job_of(fitted, job)
    path = None if out is None else Path(out).expanduser()
    names = list(planned.files(owner, [])) if path else []
    require_room(path, overwrite, [*OWN_FILES, *names])

    lsl, findings, news = Lsl(network), list[Finding](), list[Finding]()
    with _noting(findings, news), interruptible(stop) as ending, ExitStack() as closing:
        # Readers can connect before the amplifier does, and so miss nothing.
        status = closing.enter_context(
            lsl.outlet(f"{publish}-status", "Markers", ["state"], "string")
        )
        outlet = closing.enter_context(planned.open(lsl, publish))

        def stopped() -> bool:
            status.push_sample(["waiting"])
            if callback:
                callback(Update("waiting", planned.empty, np.empty(0), 0.0, 0.0, math.nan, (), ""))
            return ending.wait(HEARTBEAT)

        search = Search(lsl, [status, outlet])
        if (found := search.await_one(stream, wait, stopped)) is None:
            return Result(f"Stopped before the stream {stream!r} appeared.", title="engkit live")
        connection = Connection(lsl, found)
        match = Match(fitted, connection.description, rename or {}, unit, gain, bads)
        running = Stream(fitted, track, match.names, match.source.sfreq, bads)
        output, markers, folder = output_of(running, fitted), None, None
        output.outlet = outlet
        if path:
            if events is not None:
                search.await_one(events, wait, stopped, "Correct --events, or leave it out.")
            for one in search.named(events or f"{stream}-events")[:1]:
                markers = Connection(lsl, one)
                markers.open()
            folder = Folder(path, overwrite, match.info, names, partial(output.files, owner))
        elif events is not None:
            Finding("events", f"The events of {events!r} are not kept.", "Give --out.").warn()
        if search.named(publish):
            text = f"Another program publishes as {publish!r} too, so a reader may get its results."
            Finding("same name", text, "Stop it, or give --publish another name.").warn()
        del search
        for finding in match.findings:
            finding.warn()
        inbox = Inbox(lsl.now, max_backlog)
        checked = mne.pick_info(match.info, [match.rows[i] for i in match.good], verbose=False)
        health = closing.enter_context(Health(fitted, checked, inbox.put))
        receiver = Receiver(lsl, connection, markers, match, inbox, folder, jitter)
        session = Session(
            running, output, match, receiver, health, folder, status, lsl.now, callback, news
        )
        connection.open()
        del connection, markers  # so that they close when the receiver lets go
        try:
            _loop(session, inbox, duration or math.inf, ending)
        except ValueError:
            if folder and session.n_times < match.source.sfreq and not session.n_results:
                folder.clear()  # a stream that was refused must not stand in the next run's way
            raise
    result = summed_up(session, findings)
    if folder and folder.failure:
        raise OSError(f"{result.verdict} Not all of it was saved in {path}: {folder.failure}.")
    if folder:
        folder.complete(output.files(owner, []))
        if report:
            write_report(result, fitted, job, folder, overwrite)
    return result
