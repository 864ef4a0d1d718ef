"""Fit spatial filters, test them, and give the outcome as a `Result`."""

from functools import partial
from typing import Any

from sklearn.base import BaseEstimator

from engkit import plots
from engkit.base import named_steps
from engkit.containers import Raw, unwrap
from engkit.jobs import Heading, Picture, Recordings, Result, Table, Trace, counted
from engkit.metrics import separation
from engkit_plugins.spatial._calibration import hold_out

_MOST_TRACES = 6
_TIMING = {
    "marked": "The action potentials were timed by their markers.",
    "detected": "The action potentials were timed by detecting them in each source's output.",
    "none": "No distinct action potentials were found, so the ratios compare total power, noise "
    "included, and are lower bounds.",
}


def _levels(separated: Raw, names: list[str]) -> dict[str, float]:
    sources = unwrap(separated)[0].select(map(separated.ch_names.index, names))
    energy: Any = sum((chunk**2).sum(axis=1) for chunk in sources.chunks("levels"))
    return dict(zip(names, ((energy / sources.n_times) ** 0.5).tolist(), strict=True))


def _maps(model: BaseEstimator, names: list[str]) -> list[Any]:
    if all(getattr(step, "extent_", None) is None for _, step in named_steps(model)):
        return []
    parts: list[Any] = [
        Heading("Maps"),
        "The maps hold for the cuff under Parameters. Set its shape and size if yours differs.",
    ]
    for name in names:
        for text, plot in (("Place", plots.plot_source_map), ("Filter", plots.plot_sensitivity)):
            parts.append(Picture(f"{text} of {name}", partial(plot, model, name), (5, 2.5)))
    return parts


def separate(
    model: BaseEstimator,
    recordings: Recordings,
    y: Any,
    share: float,
    marker: str,
    further: Recordings,
) -> Result:
    """Fit ``model`` on the start of each source's time, test it on the rest, and apply it."""
    if len(recordings[0].ch_names) < 2:
        raise ValueError("One channel cannot be separated. Give a recording of several contacts.")
    train, test = hold_out(recordings, y, share)
    tested = model.fit(train.recordings, train.names).transform(test.recordings)
    found = separation(tested, test.names, marker=marker)
    names, table, applied = found.names, found.to_data_frame(), list[dict[str, Any]]()
    outputs = model.transform(list(recordings))
    for file, name, raw in zip(further.files, further.names, further, strict=True):
        try:
            outputs.append(model.transform(raw))
        except ValueError as error:
            raise ValueError(f"{file or name}: {error}") from error
        applied.append({"file": str(file or name), "rms": _levels(outputs[-1], names)})
    sources = [
        row | {"train_s": train.seconds(row["source"]), "test_s": test.seconds(row["source"])}
        for row in table.to_dict("records")
    ]
    summary = {
        "sources": sources,
        "snr_db": found.snr.mean(),
        "crosstalk_db": found.crosstalk.mean(),
    }
    worst = found.crosstalk.argmin()
    result = Result(
        f"In each of {len(names)} outputs its own source stands {found.crosstalk[worst]:.0f} dB or "
        f"more above the others, where 0 dB is no separation. The weakest is {names[worst]}.",
        summary | {"timing": found.timing, "applied": applied},
        model=model,
    )
    header = ["source", "SNR (dB)", "cross-talk ratio (dB)", "train (s)", "test (s)"]
    rows = [[name, *(f"{v:.1f}" for v in rest)] for name, *rest in map(dict.values, sources)]
    result.parts += [
        Table(header, rows),
        f"Measured on time that the fit did not see. {_TIMING[found.timing]}",
    ]
    if applied:
        rows = [[one["file"], *(f"{v:.3g}" for v in one["rms"].values())] for one in applied]
        result.parts.append(Table(["file", *(f"{name} RMS" for name in names)], rows))
    result.parts += [*_maps(model, names), Heading("Traces")]
    for name in sorted(names, key=lambda name: name != names[worst])[:_MOST_TRACES]:
        own = tested[test.names.index(name)]
        shown = [one for one in names if one in own.ch_names]
        result.parts.append(
            Trace(f"Outputs while only {name} is active", own, shown, start=own.first_time)
        )
    signals = Recordings(outputs).by_name([{"signal_raw.fif": raw} for raw in outputs])
    result.files = {"separation.csv": table, **signals}
    result.roles = dict.fromkeys(
        recordings.names, f"first {share:.0%} of each source trained, the rest tested"
    )
    result.roles |= dict.fromkeys(further.names, "separated")
    return result


def transformed(names: list[str], outputs: list[Raw]) -> Result:
    """Return the verdict and the traces for a saved model's outputs."""
    brief = "; ".join(
        f"{name}: " * (len(names) > 1)
        + f"{counted(len(raw.ch_names), 'channel')}, {raw.n_times / raw.info['sfreq']:.4g} s"
        for name, raw in zip(names, outputs, strict=True)
    )
    traces = [Trace(name, raw, raw.ch_names[:4]) for name, raw in zip(names, outputs, strict=True)]
    return Result(f"The model gave {brief}.", parts=[*traces[:_MOST_TRACES]], brief=brief)
