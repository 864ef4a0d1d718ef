"""What filters leave in MNE's info, and the parameters that they refuse."""

import mne
import numpy as np
import pytest

from engkit import make
from engkit.base import window_samples
from engkit.testing._examples import example_raw

RAW = example_raw(0, 8000).set_annotations(None)


def edges(item):
    return item.info["highpass"], item.info["lowpass"]


@pytest.mark.parametrize("name", ["band_pass", "iir_filter"])
@pytest.mark.parametrize("picks", [None, ["n1"]])
@pytest.mark.parametrize(("low", "high"), [(800, 2200), (100, None), (None, 900)])
def test_filters_set_the_edges_that_mne_sets(name, picks, low, high):
    raw = RAW.copy().filter(300, 3000, verbose=False)
    stage = make(name, low=low, high=high, picks=picks)
    expected = edges(raw.copy().filter(low, high, picks=picks, verbose=False))
    epochs = mne.make_fixed_length_epochs(raw, 0.2, preload=True, verbose=False)
    assert edges(stage.fit_transform(raw)) == edges(stage.transform(epochs)) == expected
    assert (
        edges(make("rereference", mode="bipolar").fit_transform(stage.transform(raw))) == expected
    )
    assert edges(raw) == edges(epochs) == (300, 3000)


@pytest.mark.parametrize("rate", [10_000, 3999.9])
def test_resampling_keeps_edges_projectors_and_the_baseline(rate):
    raw = RAW.copy().set_channel_types(dict.fromkeys(RAW.ch_names[:4], "eeg"), verbose=False)
    raw.filter(300, 3000, verbose=False).set_eeg_reference(projection=True, verbose=False)
    events = np.array([[2000, 0, 1], [5000, 0, 1]])
    epochs = mne.Epochs(raw, events, None, -0.05, 0.1, proj=False, preload=True, verbose=False)
    stage = make("resample", rate=rate).fit(raw)
    for given in (raw, epochs):
        out = stage.transform(given)
        assert edges(out) == (300, min(3000, rate / 2))
        assert out.info["projs"] == given.info["projs"]
        assert not out.proj
        np.testing.assert_array_equal(
            out.get_data()[..., :4, :], stage.transform(given.get_data())[..., :4, :]
        )
    assert out.baseline == epochs.baseline == (-0.05, 0)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("band_pass", {"transition": 1e-4}, "iir_filter"),
        ("band_pass", {"low": 1e-300}, "too long"),
        ("band_pass", {"high": 9999.9999}, "Nyquist"),
        ("iir_filter", {"order": 10**6}, "order"),
        ("iir_filter", {"low": 1e-9}, "low"),
        ("mains_notch", {"freq": 1e-320}, "too large"),
        ("mains_notch", {"window": 1e308}, "too large"),
        ("mains_notch", {"freq": 5, "harmonics": 10**9}, "harmonics"),
        ("wavelet_denoise", {"level": 10**10}, "level"),
        ("resample", {"rate": 1e12}, "rate"),
        ("resample", {"rate": 1e-6}, "rate"),
        ("blank_artefacts", {"after": 1e300}, "after"),
        ("wavelet_detector", {"scales": range(1, 10**10)}, "more than 128"),
        ("wavelet_detector", {"scales": range(4000, 4096)}, "too much"),
    ],
)
def test_absurd_values_are_refused(name, params, message):
    with pytest.raises(ValueError, match=message):
        make(name, **params).fit(RAW)


def test_absurd_sizes_are_refused():
    with pytest.raises(ValueError, match="8 GB"):
        make("resample", rate=2e7, sfreq=2e4).fit_transform(np.zeros(10**6))
    with pytest.raises(ValueError, match="3000 windows"):
        window_samples(0.1, 0.99999, 30_000)
    assert window_samples(0.2, 0.99999, 200) == (40, 1)
