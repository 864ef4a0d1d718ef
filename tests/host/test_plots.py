import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GridSearchCV

import engkit
from engkit import Decisions, Estimates, Spikes, make, plots
from engkit.containers import lazy_raw
from engkit.simulation import SimulatedNerve

LABELS = ["$x$", "<b>x", r"_$\oops$"]
NOISE = 1e-5 * np.random.default_rng(0).standard_normal(40_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(figure):
    """Draw the figure, and return its text elements: a formula would come in pieces."""
    from xml.etree import ElementTree

    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawn := io.BytesIO(), format="svg")
    return {node.text for node in ElementTree.fromstring(drawn.getvalue()).iterfind(".//{*}text")}


def decisions(labels):
    start = np.arange(len(labels)) * 2000
    return Decisions(start, start + 2000, np.array(labels), 20_000.0)


def test_the_trace_shows_both_rows_of_labels_as_text(make_raw):
    raw = make_raw(NOISE, 20_000, [(0.5, 0.25, LABELS[0])], names=["$n$"], first_samp=999)
    figure = plots.plot_trace(raw, decisions(["rest", *LABELS]))
    assert {*LABELS, "$n$ (µV)", "Time (s)", "true", "decoded"} <= texts(figure)
    true_bar = figure.axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert (true_bar.min(), true_bar.max()) == (0.5, 0.75)


def test_a_long_trace_is_an_envelope_that_keeps_a_single_peak(make_raw):
    reads = []

    def source(rows, start, stop):
        reads.append(stop - start)
        return (np.arange(start, stop) == 7_000_001)[None] * 1e-4

    raw = lazy_raw(source, make_raw(NOISE, 20_000).info, 10_000_000)
    ax = Figure().subplots()
    assert plots.plot_trace(raw, ax=ax) is ax.figure
    t, values = ax.lines[0].get_data()
    assert len(t) < 5000 and max(reads) < 10**6
    assert (values.max(), t[values.argmax()]) == pytest.approx((100, 350), abs=0.3)


def test_the_spectrum_shows_the_true_density_and_the_filter(make_raw):
    raw = make_raw(NOISE, 20_000)
    before, after = plots.plot_spectrum(raw, make("band_pass").fit_transform(raw)).axes[0].lines
    assert np.median(before.get_ydata()) == pytest.approx(10 * np.log10(1e-10 / 10_000), abs=0.5)
    assert after.get_ydata()[-1] < before.get_ydata()[-1] - 40


def test_the_scalogram_peaks_at_a_spike(make_raw):
    raw = make_raw(np.exp(-((np.arange(4000) - 500) ** 2) / 8), 48_000)
    size = plots.plot_scalogram(raw).axes[0].collections[0].get_array()
    assert size.max(axis=0).argmax() == pytest.approx(500, abs=4)


def test_confusion_roc_estimates_and_search():
    figure = plots.plot_confusion(decisions(LABELS * 2), decisions(LABELS + LABELS[:1] * 3))
    assert set(LABELS) <= texts(figure)
    assert "".join(text.get_text() for text in figure.axes[0].texts) == "200110101"
    assert set(LABELS) <= texts(plots.plot_roc({name: ([0, 1], [0, 1]) for name in LABELS}))
    line = Estimates(np.array([0, 10]), np.array([10, 20]), np.array([1.0, 2.0]), 10.0)
    assert list(plots.plot_estimates(line, line).axes[0].lines[1].get_xdata()) == [0.5, 1.5]
    search = GridSearchCV(DummyClassifier(strategy="constant"), {"constant": LABELS[:2]}, cv=2)
    with pytest.raises(ValueError, match="Fit it"):
        plots.plot_search(search)
    figure = plots.plot_search(search.fit(np.zeros((6, 1)), LABELS[:1] * 2 + LABELS[1:2] * 4))
    assert "constant=$x$" in texts(figure)
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_xdata(), [2 / 3, 1 / 3])


def test_units(make_raw):
    length = np.repeat([1.0, 2, 3, 4], 250)
    raw = make_raw([NOISE[:1000], length], types=["seeg", "misc"], names=["n", "length"])
    samples = np.hstack([250 * k + 10 * np.arange(k + 1) for k in range(4)])
    waveforms = np.tile([0, -5e-5, 0], (10, 1))
    spikes = Spikes(
        samples, sfreq=1000, units=3, waveforms=waveforms, ch_names=["n"], recording=raw
    )
    shapes, intervals, raster = plots.plot_units(spikes).axes
    np.testing.assert_allclose(shapes.lines[0].get_xydata(), [[-1, 0], [0, -50], [1, 0]])
    assert intervals.patches[0].get_data().values.sum() == 9
    assert len(raster.collections[0].get_segments()) == 10
    points = plots.plot_rate_length(spikes).axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(points, [[1, 4], [2, 8], [3, 12], [4, 16]])
    assert "no spikes" in texts(plots.plot_units(spikes[:0]))
    with pytest.raises(ValueError, match="No spike has the units"):
        plots.plot_raster(spikes, 7)


def test_sources_are_drawn_on_the_cross_section():
    recordings = SimulatedNerve(random_state=0).calibration(0.3)
    model = engkit.recipe("sources").fit(recordings, LABELS[:2])
    for plot in (plots.plot_source_map, plots.plot_sensitivity):
        figure = plot(model, "$x$")
        assert {"$x$", "Width (mm)"} <= texts(figure)
        assert figure.axes[0].images[0].get_extent() == pytest.approx([-2.5, 2.5, -0.75, 0.75])
    with pytest.raises(ValueError, match="No source is named"):
        plots.plot_source_map(model, "other")
    with pytest.raises(ValueError, match="no map"):
        plots.plot_source_map(model[:1])
