"""Say what is wrong with a sort."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from engkit import Finding, Spikes
from engkit.metrics import locked_units
from engkit_plugins.spikes._edits import listed

_MOST_NAMED = 6
_MUCH, _FEWEST_PEAKS = 1 / 3, 20  # unexplained peaks that are worth a warning
_ARTEFACTS = {
    "stimulus": "the stimulus artefact or an evoked response, and no spontaneous fibre",
    "mains": "hum",
    "ecg": "the ECG",
}


def some(items: list[str]) -> str:
    """Return the first few in words, and how many more there are."""
    left = len(items) - _MOST_NAMED
    return listed(items[:_MOST_NAMED] + [f"{left} more"] * (left > 0))


def _drop(units: pd.Series) -> str:
    return f"engkit curate --drop {','.join(map(str, units))}"


def _sentence(items: list[str]) -> str:
    text = some(items)
    return f"{text[0].upper()}{text[1:]}"


def _echoes(spikes: Spikes, table: pd.DataFrame) -> Iterator[Finding]:
    for channel, own in table[table["echo_of"] >= 0].groupby("channel", sort=False):
        involved = spikes[np.isin(spikes.units, [*own["unit"], *own["echo_of"]])]
        lags = locked_units(involved, min_share=0.01).set_index(["unit", "other"])["lag"]
        pairs = [
            f"unit {unit} is an echo of unit {of}"
            + (f" ({-1e3 * lags[unit, of]:+.1f} ms)" if (unit, of) in lags.index else "")
            for unit, of in zip(own["unit"], own["echo_of"], strict=True)
        ]
        text = f"{_sentence(pairs)}. An echo is a lobe of another spike, and no fibre."
        yield Finding("echo", text, f"Use {_drop(own['unit'])}.", channel=channel, size=len(own))


def _artefacts(table: pd.DataFrame) -> Iterator[Finding]:
    for flag, what in _ARTEFACTS.items():
        own = table[table["flags"].str.startswith(flag)]
        if len(own):
            locks = [
                f"unit {r.unit} on {r.channel} follows {r.locked_to}" for r in own.itertuples()
            ]
            text = f"{_sentence(locks)}, so it may be {what}."
            remedy = f"Look at its waveform, and if so use {_drop(own['unit'])}."
            yield Finding(f"{flag} unit", text, remedy, size=len(own))


def shared_fibres(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the groups of units that are one fibre on several channels."""
    twins = table[table["echo_of"] < 0]
    links = twins["same_as"].to_numpy()[:, None] == twins["unit"].to_numpy()
    if not links.any():
        return []
    groups = (own for _, own in twins.groupby(connected_components(links, directed=False)[1]))
    return [own for own in groups if len(own) > 1]


def _twins(table: pd.DataFrame, joined: bool) -> Iterator[Finding]:
    groups = [
        some([f"{row.unit} ({row.channel})" for row in own.itertuples()])
        for own in shared_fibres(table)
    ]
    if groups:
        text = f"Units {groups[0]} keep one lag, so they are one fibre seen on several channels."
        if others := "; ".join(groups[1:_MOST_NAMED]):
            text += f" So are {others}{'; and more' * (len(groups) > _MOST_NAMED)}."
        remedy = "Sort with --together to count each once, or with --spacing MM for velocities."
        remedy = "Drop all but one with engkit curate." if joined else remedy
        yield Finding("same fibre", text, remedy, size=len(groups))


def _unexplained(peaks: pd.DataFrame) -> Iterator[Finding]:
    poor = peaks[(peaks["share"] > _MUCH) & (peaks["unexplained"] >= _FEWEST_PEAKS)]
    if len(poor):
        shares = [f"{row.share:.0%} of {row.peaks} on {row.channel}" for row in poor.itertuples()]
        yield Finding(
            "unexplained peaks",
            f"No unit explains many of the large peaks: {some(shares)}. Fibres are missing or "
            "mixed, or the peaks are artefacts.",
            "Look at the trace in the report, and mark artefacts BAD.",
            size=100 * float(poor["share"].max()),
            unit="%",
        )


def findings(
    spikes: Spikes, table: pd.DataFrame, peaks: pd.DataFrame, joined: bool
) -> list[Finding]:
    """Return what a user must know of one recording's units. ``joined``: sorted together."""
    return [
        *_echoes(spikes, table),
        *_artefacts(table),
        *_twins(table, joined),
        *_unexplained(peaks),
    ]
