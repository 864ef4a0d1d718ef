"""Recalibrate a saved model on files, and report what changed."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import named_steps, stage_kind
from engkit.containers import Finding, Raw
from engkit.jobs._command import option_words, words
from engkit.jobs._job import job_of, keywords
from engkit.jobs._parts import Part, Table, counted
from engkit.jobs._recordings import Recordings, Sources, gather
from engkit.jobs._result import Result
from engkit.jobs._runner import finish, noting, require_known
from engkit.jobs._saved import read_as_trained, rename_channels, require_matching
from engkit.models._recalibrate import recalibrate as recalibrated
from engkit.models._saving import load
from engkit.models._saving._names import Trusted


def _read(
    model: BaseEstimator, given: Sources, reading: Mapping[str, Any], rename: Mapping[str, str]
) -> Recordings:
    raws: list[Raw] = []
    for item in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        if isinstance(item, str | os.PathLike):
            raws += read_as_trained(model, item, reading)
        else:
            raws += gather(item, reading)
    recordings = gather([raw.copy() for raw in raws] if rename else raws)
    for raw in recordings:
        rename_channels(raw, rename)
        require_matching(model, raw)
    return recordings


def _changes(model: BaseEstimator) -> tuple[dict[str, float], list[str]]:
    """Return the gain of each channel since the first training, and the contacts left out."""
    gains, left_out = dict[str, float](), list[str]()
    for _, step in named_steps(model):
        if getattr(step, "gains_", None) is not None:
            gains = dict(zip(step.ch_names_, np.round(step.gains_, 4).tolist(), strict=True))
        left_out += getattr(step, "left_out_", [])
    return gains, left_out


def recalibrate(
    model: BaseEstimator | str | os.PathLike,
    recordings: Sources,
    *,
    reading: Mapping[str, Any] | None = None,
    rename: Mapping[str, str] | None = None,
    bads: Sequence[str] = (),
    job: str | None = None,
    trusted: Trusted = (),
    **options: Any,
) -> Result:
    """Do what ``engkit recalibrate`` does. `Result.model` is the new model.

    Parameters
    ----------
    model : estimator or path-like
        A fitted pipeline, or a saved one. It is not changed.
    recordings : Raw, path-like or a list of them
        Rest, or labelled data, of the later day. Paths are read with the options of training.
    reading : dict, optional
        Keywords of `read_all`, which go before those of training.
    rename : dict, optional
        Each channel's name in training, by its name now.
    bads : list of str
        Contacts to do without.
    job : str, optional
        The job, where several own the model.
    trusted : list, optional
        As for `engkit.load`.
    **options
        How that job labels whole files: ``label="folder"`` for trials, ``names=[...]`` for sources.
    """
    saved, findings = isinstance(model, str | os.PathLike), list[Finding]()
    old = load(model, trusted) if saved else model
    name, owner = job_of(old, job)
    finds_spikes = any(stage_kind(step) == "detector" for _, step in named_steps(old))
    known = {} if finds_spikes else keywords(owner.truths)
    require_known(known, options, name)
    with noting(findings):
        given = _read(old, recordings, reading or {}, rename or {})
        if unknown := [bad for bad in bads if bad not in given[0].ch_names]:
            raise ValueError(f"--bad names {unknown}, but the channels are {given[0].ch_names}.")
        raws = [raw.copy() if bads else raw for raw in given]
        for raw in raws if bads else ():
            raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
        new = recalibrated(old, raws, owner.truths(given, **options) if known else None)
        seconds = sum(raw.n_times / raw.info["sfreq"] for raw in given)
        gains, left_out = _changes(new)
        verdict = (
            f"The model was recalibrated on {seconds:.3g} s in {counted(len(given), 'recording')}. "
            "Test it on other data of that day, with engkit apply."
        )
        rows = [[n, f"{g:.3f}", "left out" if n in left_out else "used"] for n, g in gains.items()]
        parts: list[Part] = [Table(["channel", "gain since training", "use"], rows)] * bool(rows)
        summary = {"seconds": seconds, "gains": gains, "left_out": left_out}
        roles = dict.fromkeys(given.names, "recalibrated")
        result = Result(verdict, summary, parts, model=new, roles=roles)
        flags = {"rename": rename or {}, "bad": list(bads), "job": job}
        command = ["recalibrate", model, *dict.fromkeys(given.files), *option_words(known, options)]
        command += [word for flag, value in flags.items() for word in words(f"--{flag}", value)]
        finish(result, owner, new, [given], command if saved else None)
    result.title, result.findings = f"engkit recalibrate ({name})", findings
    return result
