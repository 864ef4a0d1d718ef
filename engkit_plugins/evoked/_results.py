"""Run a pipeline on an experiment, and give the outcome as a `Result`."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from engkit.base import named_steps, stage_kind
from engkit.containers import Finding, Raw
from engkit.jobs import Recordings, Result
from engkit_plugins.evoked import _report
from engkit_plugins.evoked._artefacts import RemoveArtefacts
from engkit_plugins.evoked._average import Average, FilterAverages, as_averages
from engkit_plugins.evoked._recruitment import recruitment, selectivity
from engkit_plugins.evoked._responses import SMEARED, add_note
from engkit_plugins.evoked._sweeps import NEXT_PULSE, CutSweeps, Sweeps
from engkit_plugins.evoked._windows import WHOLE

_PROBE = 2**16  # samples on which a stage is tried


def _reach_for_windows(cut: CutSweeps, measures: Any, X: Sequence[Raw]) -> None:
    """Let the sweeps be as long as the windows need, unless their length was given."""
    names = cut.fit(X).measured_
    stops = [window.stop for own in measures.windows_for(names) for window in own]
    if cut.until is None and measures.picks is None and np.isfinite(stops).all():
        cut.set_params(until=float(max(stops)))


def _require_room(sweeps: Sweeps, measures: Any) -> None:
    """Raise if every window that was asked for runs into the next pulse."""
    stop = min(span[1] for span in measures.windows.values()) if measures.windows else 0
    gaps = np.diff(sweeps.sample)[np.diff(sweeps.recording) == 0] / sweeps.sfreq
    if measures.distance is None and set(sweeps.limits) == {NEXT_PULSE} and len(gaps):
        usual = np.median(gaps)
        if stop > max(usual, sweeps.after.max() / sweeps.sfreq) + 1 / sweeps.sfreq:
            raise ValueError(
                f"The sweeps would overlap: the pulses are {1e3 * usual:.4g} ms apart, and a "
                f"window that ends at {1e3 * stop:.4g} ms lies past the next pulse. End it sooner."
            )


def _smears(step: Any, raw: Raw) -> bool:
    """Return whether a fitted signal stage spreads one sample in time, as a reference does not."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would be about the probe
            x = np.nan_to_num(raw.get_data(stop=min(raw.n_times, _PROBE)))
            struck, at = x.copy(), x.shape[1] // 2
            struck[:, at] += (np.ptp(x) or 1.0) * np.linspace(1, 2, len(x)) ** 2
            plain, changed = (
                step.transform(mne.io.RawArray(y, raw.info, verbose=False)).get_data()
                for y in (x, struck)
            )
    except ValueError:  # it cannot run on an excerpt, so nothing excuses it
        return True
    change = np.nan_to_num(np.abs(changed - plain)).max(axis=0)
    return len(change) != x.shape[1] or bool(np.delete(change, at).max() > 1e-6 * change[at])


def averages_of(
    model: BaseEstimator, raws: Sequence[Raw], settings: list[str] | None = None, fit: bool = False
) -> tuple[Sweeps, list[Average], bool]:
    """Return the sweeps as averaged, the last step's input, and whether the artefact is smeared."""
    *steps, (_, measures) = named_steps(model)
    X: Any = list(raws)
    removed = smeared = False
    for name, step in steps:
        given = X
        if isinstance(step, CutSweeps):
            if fit:
                _reach_for_windows(step, measures, X)
            X = step.transform(X, settings)
            _require_room(X, measures)
        else:
            X = step.fit_transform(X) if fit else step.transform(X)
        if isinstance(X, Sweeps):
            sweeps = X
        removed |= isinstance(step, RemoveArtefacts) or type(step).__name__ == "BlankArtefacts"
        filters = isinstance(step, FilterAverages) and bool(step.low or step.high)
        if not removed and (filters or (stage_kind(step) == "signal" and _smears(step, given[0]))):
            smeared = True
            text = (
                f"The step {name!r} filters the artefact before it is removed. It then spreads "
                "into the windows, and can pass for a response."
            )
            remedy = "Leave it out. remove_artefacts subtracts hum, and filter_averages goes after."
            Finding("ringing", text, remedy).warn()
    averages = as_averages(X, measures)
    if fit:
        measures.fit(averages)
    return sweeps, averages, smeared


def responses_of(measures: Any, averages: list[Average], smeared: bool) -> pd.DataFrame:
    """Return the table of responses, whose notes say if the artefact was filtered."""
    table = measures.responses(averages)
    return table.assign(note=[add_note(note, SMEARED * smeared) for note in table["note"]])


def _waveforms(averages: list[Average], until: float) -> pd.DataFrame:
    """Return the averages up to the last window's end, with a column for each channel."""
    shown = [(one.times >= -until / 4) & (one.times <= until) for one in averages]
    pairs = list(zip(averages, shown, strict=True))
    table = pd.DataFrame(
        np.hstack([a.data[:, at] for a, at in pairs]).T, columns=averages[0].ch_names
    )
    labels = np.repeat(np.array([a.comment for a in averages], object), list(map(np.sum, shown)))
    table.insert(0, "time (s)", np.concatenate([a.times[at] for a, at in pairs]), True)
    table.insert(0, "setting", labels, True)
    return table


def analyse(
    model: BaseEstimator, recordings: Recordings, settings: list[str] | None, fit: bool
) -> Result:
    """Return the responses, velocities and recruitment curves of an experiment."""
    sweeps, averages, smeared = averages_of(model, recordings, settings, fit)
    measures = named_steps(model)[-1][1]
    responses = responses_of(measures, averages, smeared)
    responses["selectivity"] = selectivity(responses)
    conduction, curves = measures.conduction(responses), recruitment(responses)
    dropped = Counter(map(str, sweeps.dropped[sweeps.dropped != ""]))
    ends = averages[0].detail.blanked[:, 1] / sweeps.sfreq
    tables = {"responses": responses, "recruitment": curves, "conduction": conduction}
    summary = {name: table.to_dict("records") for name, table in tables.items()} | {
        "stimuli": len(sweeps.sample),
        "stimuli_from": sweeps.source,
        "dropped": dict(dropped),
        "artefact_end": dict(zip(sweeps.ch_names, ends, strict=True)),
        "alpha": measures.alpha,
    }
    measured = responses["stop"].max()
    until = averages[0].times[-1] if np.isnan(measured) else float(measured)
    files = {f"{name}.csv": table for name, table in tables.items()}
    files["averages.csv"] = _waveforms(averages, until)
    verdict, brief = _report.verdict(responses, summary)
    parts = _report.parts(sweeps, averages, tables, summary)
    if list(responses["window"].unique()) == [WHOLE] and measures.distance is None:
        parts.insert(1, "Give --distance MM for fibre classes and velocities, or --window.")
    return Result(verdict, summary, parts, files, model if fit else None, brief=brief)
