"""A program written against a release keeps working."""

import json

import pytest

import engkit
from engkit import metrics
from tests.release import surface

RELEASED = json.loads(surface.FILE.read_text("utf-8"))


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_nothing_released_is_broken(section):
    assert RELEASED[section]
    assert surface.breaks(RELEASED[section], surface.SECTIONS[section]()) == []


@pytest.mark.parametrize(
    ("split", "fault"),
    [
        (lambda recordings, pieces: None, "lost n"),
        (lambda n, recordings: None, "changed its order"),
        (lambda recordings, *, n: None, "changed its order"),
        (lambda recordings, n, gap: None, "now needs gap"),
    ],
)
def test_the_guard_sees_a_changed_signature(split, fault, monkeypatch):
    monkeypatch.setitem(vars(engkit), "split", split)
    assert f"engkit.split {fault}" in surface.breaks(RELEASED["names"], surface.names())


def test_the_guard_sees_a_lost_name_and_allows_a_new_option(monkeypatch):
    monkeypatch.setitem(vars(engkit), "split", lambda recordings, n, gap=0: None)
    monkeypatch.setattr(metrics, "__all__", [n for n in metrics.__all__ if n != "confusion"])
    faults = surface.breaks(RELEASED["names"], surface.names())
    assert faults == ["engkit.metrics.confusion is gone"]


@pytest.mark.parametrize(
    ("section", "key", "item"),
    [
        ("recipes", "cuff", "band__low"),
        ("flags", "decode", "--test"),
        ("outputs", "decode cuff_raw.fif --out decoded", ".balanced_accuracy"),
        ("outputs", "decoded/decisions.csv", "true_label"),
    ],
)
def test_the_guard_sees_a_lost_parameter_flag_key_or_column(section, key, item):
    released = RELEASED[section]
    now = released | {key: [one for one in released[key] if one != item]}
    (fault,) = surface.breaks(released, now)
    assert key in fault and item in fault
