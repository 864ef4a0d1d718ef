"""Checked by mypy, never run. An ignore that is not needed fails, so each is a refusal."""

from typing import assert_type

import engkit
from engkit import Decisions, Estimates, Result, Spikes
from engkit.containers import Raw
from engkit_plugins.preprocessing import BandPass
from engkit_plugins.spikes import ThresholdDetector

raw, model = engkit.read("a.fif"), engkit.recipe("cuff")
assert_type(engkit.decode(model, raw), Decisions | Estimates)
assert_type(engkit.decode(model, engkit.split(raw, 2)), list[Decisions | Estimates])
assert_type(engkit.find_spikes(model, raw), Spikes)
assert_type(engkit.run("decode", engkit.read_all("a.mat")), Result)
assert_type(BandPass().fit(raw).transform(raw), Raw)
assert_type(ThresholdDetector().transform([raw]), list[Spikes])

engkit.raed("a.fif")  # type: ignore[attr-defined]
engkit.decode(model, raw).to_dataframe()  # type: ignore[union-attr]
engkit.split("a.fif", 2)  # type: ignore[arg-type]
