"""What is no nerve never becomes a nerve channel."""

import numpy as np
import pytest

import engkit
from engkit.reading import Block, ChannelGroup, ReadWarning, describe, scalings

NOISE = np.random.default_rng(0).normal(0, 30, (2, 400)).round()
STEPS = np.repeat([0, 3, 0, 5], 100)


def read_as(given_blocks, values, name=None, unit="", **options):
    groups = [ChannelGroup(row, 1000, unit=unit) for row in NOISE]
    path = given_blocks(Block([*groups, ChannelGroup(values, 1000, names=name, unit=unit)]))
    return describe(path, **options)["recordings"][0]["channels"][-1]["read_as"]


@pytest.mark.parametrize(
    "name", ["ECG", "EKG - ERS100C", "ECG100C", "temp", "BodyTemp", "cuff pressure", "BP", "Resp"]
)
def test_other_measurements(given_blocks, name):
    assert read_as(given_blocks, NOISE[0], name, "mV") == "misc"
    assert read_as(given_blocks, NOISE[0], name, "mV", channels=name) == "seeg"


@pytest.mark.parametrize("name", ["CAP_Stim", "StimOut", "Stim monitor", "TTL2", "DIN 3", "Sync"])
def test_triggers_and_lines(given_blocks, name):
    assert read_as(given_blocks, STEPS.clip(0, 1), name, "V") == "annotations"


@pytest.mark.parametrize(
    "name",
    ["pressure afferent", "Temporalis", "stim_response", "post stim", "O2", "X", "DAM mV", "trial"],
)
def test_nerves_with_like_names(given_blocks, name):
    assert read_as(given_blocks, NOISE[0], name, "mV") == "seeg"


@pytest.mark.parametrize(
    ("values", "name", "kind"),
    [
        (np.arange(400) / 1000, "MSNA_time", "time"),
        (np.arange(400) / 1000, "X_Value", "time"),
        (np.arange(400) / 1000, "horloge", "time"),
        (np.arange(400) + 7, "k", "left out"),
        (np.arange(400) % 256, None, "left out"),
        (np.arange(400) // 20, "Frame", "left out"),
        (NOISE[0], "reaction time", "misc"),
        (0 * STEPS, "dead", "seeg"),
    ],
    ids=range(8),
)
def test_clocks_and_counters(given_blocks, values, name, kind):
    assert read_as(given_blocks, values, name) == kind


@pytest.mark.parametrize("values", [STEPS, 0 * STEPS], ids=["gestures", "rest alone"])
def test_an_unnamed_column_of_labels(given_blocks, values):
    with pytest.warns(ReadWarning, match="ch2 dwells on a few values"):
        assert read_as(given_blocks, values) == "annotations"
    assert read_as(given_blocks, values, labels=2) == "annotations"
    assert read_as(given_blocks, values, channels="0-2") == "seeg"


def test_scalings_fit_each_type(given_blocks):
    data = np.vstack([1000 + NOISE[0], NOISE[1] / 1000])
    data[0, 7] = np.nan
    with pytest.warns(ReadWarning, match="lacks"):
        raw = engkit.read(given_blocks(ChannelGroup(data, 1000, names=["eng", "force"])))
    peaks = np.nanmax(np.abs(data - np.nanmean(data, axis=1, keepdims=True)), axis=1)
    assert scalings(raw) == pytest.approx(dict(zip(["seeg", "misc"], peaks, strict=True)), rel=0.02)
