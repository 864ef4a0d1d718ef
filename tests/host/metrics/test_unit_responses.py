import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from engkit import Spikes
from engkit.metrics import peristimulus_histogram, unit_responses
from engkit.plots import plot_responses


def spikes_in(make_raw, samples, notes, first_samp=0):
    raw = make_raw(np.zeros(20_000), notes=notes, first_samp=first_samp)
    return Spikes(samples, sfreq=1000, units=4, ch_names=raw.ch_names, recording=raw)


@given(st.integers(0, 99), st.sampled_from([0, 1234]))
def test_rates_are_those_of_a_mask(make_raw, seed, first_samp):
    rng = np.random.default_rng(seed)
    samples, onsets = rng.choice(20_000, 600, replace=False), rng.integers(0, 19_000, 7)
    labels = [*"aaabbb", "BAD_move"]
    notes = [(onset / 1000, 0.8, label) for onset, label in zip(onsets, labels, strict=True)]
    table = unit_responses(spikes_in(make_raw, samples, notes, first_samp))
    t, fired = np.arange(20_000), np.bincount(samples, minlength=20_000)
    during = (t >= onsets[:, None]) & (t < onsets[:, None] + 800)
    before = (t >= onsets[:, None] - 800) & (t < onsets[:, None]) & ~during.any(axis=0)
    for row, own in zip(table.itertuples(), (slice(3), slice(3, 6)), strict=True):
        for mask, rate in ((during[own] & ~during[6], row.rate), (before[own], row.baseline)):
            assert rate == pytest.approx(1000 * (mask @ fired).sum() / mask.sum())


def test_markers_labels_and_the_test(make_raw):
    counts, earlier = [5, 7, 9, 6], [1, 0, 2, 1]
    samples = [4000 * k + 2000 + i for k in range(4) for i in range(-earlier[k], counts[k])]
    notes = [(4 * k + 2, 0, "touch") for k in range(4)] + [(1, 0, "_mark"), (0, 1, "rest")]
    spikes = spikes_in(make_raw, samples, notes)
    (row,) = unit_responses(spikes).itertuples()
    assert row[1:-1] == (4, "n0", "touch", 4, 1.0, 27, 6.75, 1.0)
    assert row.p_value == pytest.approx(ttest_rel(counts, earlier).pvalue)
    assert unit_responses(spikes, window=0.002)["rate"][0] == 1000
    assert unit_responses(spikes, "_mark")["n_events"].tolist() == [1]
    bins = peristimulus_histogram(spikes, bins=2)
    assert bins["start"].tolist() == [-1, -0.5, 0, 0.5, 1, 1.5]
    assert bins["rate"].tolist() == [0, 2, 13.5, 0, 0, 0]
    with pytest.raises(ValueError, match="Choose from"):
        unit_responses(spikes, "pinch")
    train = spikes_in(make_raw, samples, [(k / 2, 0.001, "shock") for k in range(30)])
    assert unit_responses(train)["window"][0] == 0.25


def test_the_plot_has_every_spike_and_label(make_raw):
    spikes = spikes_in(make_raw, [2100, 2200, 6300, 19_000], [(2, 1, "$a$"), (6, 1, "b")])
    raster, _, bars = plot_responses(spikes, 4).axes
    ticks = [s[0, 0] for c in raster.collections[1::2] for s in c.get_segments()]
    assert ticks == pytest.approx([0.1, 0.2, 0.3])
    assert [bar.get_height() for bar in bars.patches] == [2, 1]
    assert bars.get_xticklabels()[0].get_text() == r"\$a\$"
    plt.close("all")
    silent = spikes_in(make_raw, [5], [])
    assert unit_responses(silent).empty and peristimulus_histogram(silent).empty
    with pytest.raises(ValueError, match="no events"):
        plot_responses(silent, 4)
