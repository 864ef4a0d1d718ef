"""The causal filter, and the carried state that it is built on."""

import numpy as np
import pytest
from scipy.signal import butter, group_delay, sosfilt, sosfilt_zi

import engkit
from engkit import Stream, make
from engkit.base import SignalStage, _checkpoints
from engkit.containers import _signal, lazy_raw
from engkit.testing._examples import example_raw

RAW = example_raw(0, 40_000)
BANDS = [(800, 2200, "bandpass"), (1, None, "highpass"), (None, 500, "lowpass")]


@pytest.mark.parametrize(("low", "high", "kind"), BANDS)
def test_it_is_scipys_filter_settled_on_the_first_sample(low, high, kind):
    x = RAW.get_data("n1")[0] + 1e-3
    edges = np.squeeze([edge for edge in (low, high) if edge])
    sos = butter(4, edges, kind, output="sos", fs=20_000)
    out = make("iir_filter", low=low, high=high, sfreq=20_000).fit_transform(x)
    np.testing.assert_allclose(out, sosfilt(sos, x, zi=sosfilt_zi(sos) * x[0])[0], atol=1e-9)


def test_its_delays():
    model = engkit.recipe("cuff").set_params(band=make("iir_filter")).fit(RAW)
    assert model["band"].delay_ == 0
    assert Stream(model).delay == pytest.approx(engkit.decode(model, RAW).delay)
    system = butter(4, [800, 2200], "bandpass", fs=20_000)
    samples = group_delay(system, [np.sqrt(800 * 2200)], fs=20_000)[1][0]
    assert model["band"].group_delay_ == pytest.approx(samples / 20_000, rel=1e-4)


@pytest.mark.filterwarnings("ignore::engkit.containers.FindingWarning")
def test_a_long_file_is_read_anywhere_without_starting_over(monkeypatch):
    for module in (_signal, _checkpoints):
        monkeypatch.setattr(module, "CHUNK_VALUES", 24_000)
    monkeypatch.setattr(_checkpoints, "_SPACING", 1000)
    raw, reads = RAW.copy(), []
    raw[0, 13_000:14_000] = 0
    data = raw.get_data()

    def source(rows, start, stop):
        reads.append(stop - start)
        return data[rows, start:stop]

    stage = make("iir_filter", low=1, high=None).fit(raw)
    lazy, expected = stage.transform(lazy_raw(source, raw.info, 40_000)), stage.transform(raw)
    for start, stop in ((39_000, 40_000), (777, 779), (12_500, 15_001), (0, 4000)):
        np.testing.assert_array_equal(
            lazy.get_data(None, start, stop), expected.get_data(None, start, stop)
        )
    assert max(reads) <= 4000
    reads.clear()
    lazy.get_data(None, 30_100, 30_200)
    assert sum(reads) <= 400


class OwnStream(SignalStage):
    delay, ch_names = 0.25, None

    def stream(self, ch_names):
        return self


class AsksBack(OwnStream):
    def stream(self, ch_names):
        self.delay = self.delay_
        return self


def test_a_stage_with_a_stream_of_its_own_has_that_streams_delay():
    assert OwnStream().fit(RAW).delay_ == 0.25
    assert AsksBack().fit(RAW).delay_ == SignalStage().fit(RAW).delay_ == np.inf
