"""The part of a sort's report that is about the recording's events."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import pandas as pd

from engkit import Spikes
from engkit.base import require_number
from engkit.containers import Raw
from engkit.jobs import Picture, Table
from engkit.metrics import peristimulus_histogram, unit_responses
from engkit.plots import plot_responses

_MOST_SHOWN, _MOST_BINNED = 8, 64  # labels, the commonest first


class Events(NamedTuple):
    """Which events count, and for how long. None leaves that to `unit_responses`."""

    labels: list[str] | None = None
    window: float | None = None

    @classmethod
    def checked(
        cls, recordings: Sequence[Raw], labels: str | Sequence[str] | None, window: float | None
    ) -> Self:
        """Return a job's options, or raise before any work is done."""
        chosen = None if labels is None else [labels] if isinstance(labels, str) else list(labels)
        known = {str(label) for raw in recordings for label in raw.annotations.description}
        if unknown := sorted(set(chosen or []) - known):
            raise ValueError(f"No event has the labels {unknown}. Choose from {sorted(known)}.")
        if window is not None:
            shortest = 1 / recordings[0].info["sfreq"]
            require_number("window, in seconds,", window, at_least=shortest, at_most=86_400)
        return cls(chosen or None, window)


class Responses:
    """One recording's answers to its events."""

    def __init__(self, spikes: Spikes, events: Events) -> None:
        labels, self.spikes, self.window = events.labels, spikes, events.window
        if labels is not None:
            present = (
                set() if spikes.recording is None else spikes.recording.annotations.description
            )
            labels = [label for label in labels if label in present]
        self.rates = unit_responses(spikes, labels, self.window)
        self.counts = self.rates.groupby("label", sort=False)["n_events"].first()

    def commonest(self, most: int = _MOST_SHOWN) -> list[str]:
        """Return at most so many labels, in their order."""
        kept = self.counts.nlargest(most).index
        return [label for label in self.counts.index if label in kept]

    def files(self) -> dict[str, pd.DataFrame]:
        """Return the tables, if there are events."""
        if not len(self.rates):
            return {}
        bins = peristimulus_histogram(self.spikes, self.commonest(_MOST_BINNED), self.window)
        return {"responses.csv": self.rates, "histograms.csv": bins}

    def table(self) -> Table:
        """Return each unit's rate before the events and during each label's."""
        labels, rows = self.commonest(), []
        for unit, own in self.rates.groupby("unit"):
            weights = own["n_events"] * own["window"] * own["baseline"].notna()
            before = (own["baseline"] * weights).sum() / (weights.sum() or float("nan"))
            rates = [before, *own.set_index("label")["rate"][labels]]
            rows.append([unit, *("-" if pd.isna(rate) else f"{rate:.1f}" for rate in rates)])
        heads = [f"{label} (n={self.counts[label]})" for label in labels]
        return Table(["unit", "before (Hz)", *heads], rows)

    def note(self) -> str:
        """Return what the table shows."""
        low, high = (f"{seconds:.3g}" for seconds in self.rates["window"].agg(["min", "max"]))
        left = len(self.counts) - _MOST_SHOWN
        return (
            f"Rates in hertz in the {low if low == high else f'{low} to {high}'} s after each "
            "label's events." + f" {left} rarer labels are in responses.csv only." * (left > 0)
        )

    def pictures(self, name: str) -> list[tuple[float, Picture]]:
        """Return a picture for each unit, with the p-value of its clearest answer."""
        draw = partial(plot_responses, self.spikes, labels=self.commonest(), window=self.window)
        return [
            (
                own["p_value"].fillna(1).min(),
                Picture(
                    f"{name}, unit {unit} on {own['channel'].iloc[0]}: answers to the events",
                    partial(draw, unit=unit),
                    (10, 3),
                ),
            )
            for unit, own in self.rates.groupby("unit")
        ]
