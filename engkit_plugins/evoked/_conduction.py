"""The velocity of a wave between contacts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from engkit.containers import Finding

_COLUMNS = ("setting", "window", "velocity", "velocity_se", "delay", "delay_se", "contacts")
_FASTEST = 150.0  # m/s, which no nerve exceeds
_STILL = 0.25  # the share of the expected delay below which a wave does not travel
_JITTER = 0.1  # of a sample: how well a parabola places a peak


def _between(rows: pd.DataFrame, places: np.ndarray, sfreq: float) -> dict[str, Any]:
    """Fit a line to the times of one phase, the larger, against the contacts' places in mm."""
    # A contact whose wave has no peak in the window has no time.
    peaked = rows["latency"].notna().to_numpy()
    phase = "trough" if -rows["trough"][peaked].sum() >= rows["crest"][peaked].sum() else "crest"
    timed = peaked & rows[f"{phase}_latency"].notna().to_numpy()
    rows, places = rows[timed], places[timed]
    times, errors = (rows[f"{phase}_latency{end}"].to_numpy(float) for end in ("", "_se"))
    found: dict[str, Any] = {"contacts": len(rows), "travels": None}
    if len(rows) < 2 or not (span := np.ptp(places)) > 0:
        return found
    weights = span * (places - places.mean()) / np.sum((places - places.mean()) ** 2)
    delay, error = weights @ times, np.sqrt(weights**2 @ errors**2)
    if len(rows) > 2:  # the contacts' scatter about the line counts too
        scatter = times - times.mean() - delay * (places - places.mean()) / span
        error = np.fmax(error, np.sqrt(np.sum(weights**2) * np.sum(scatter**2) / (len(rows) - 2)))
    doubt = 2 * np.hypot(np.nan_to_num(error), _JITTER / sfreq)
    # A wave from the stimulus keeps its pace. Without a distance, only the fastest is known.
    expected = _STILL * span * np.mean(times / rows["distance"].to_numpy(float))
    shortest = 1e-3 * span / _FASTEST
    least = shortest if np.isnan(expected) else expected
    onward = abs(delay) if np.isnan(expected) else delay  # none runs towards the stimulus
    if abs(delay) + doubt < least:
        found["travels"] = False
    elif onward > max(doubt, least, shortest):
        found["travels"] = True
    if found["travels"]:
        velocity = 1e-3 * span / delay
        found |= {"velocity": velocity, "velocity_se": abs(velocity * error / delay)}
    return found | {"delay": delay, "delay_se": error}


def conduction_table(
    responses: pd.DataFrame, places: Mapping[str, float], sfreq: float
) -> pd.DataFrame:
    """Return a row for each wave seen at several known places, and warn if it stands still."""
    found = [
        {"setting": setting, "window": window}
        | _between(rows, rows["channel"].map(places).to_numpy(float), sfreq)
        for (setting, window), rows in responses[responses["detected"]].groupby(
            ["setting", "window"], sort=False
        )
        if rows["channel"].map(places).nunique() > 1
    ]
    table = pd.DataFrame(found, columns=[*_COLUMNS, "travels"])
    for window, rows in table.dropna(subset="travels").groupby("window", sort=False):
        still = rows[~rows["travels"].astype(bool)]
        if 2 * len(still) >= len(rows):
            delay = 1e3 * still["delay"].abs().median()
            text = (
                f"The wave in the window {window} does not travel: it reaches the first and the "
                f"last contact within {delay:.2g} ms. It is likely muscle or artefact."
            )
            remedy = "See whether it survives a neuromuscular block, or cutting the nerve."
            Finding("not travelling", text, remedy, size=delay, unit="ms").warn()
    return table
