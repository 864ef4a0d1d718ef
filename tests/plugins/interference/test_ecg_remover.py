import numpy as np
import pytest
from scipy.io import loadmat

import engkit
from engkit.containers import FindingWarning, _signal, lazy_raw
from engkit.health._check import check_for_job
from engkit.testing import check_stage
from engkit_plugins.interference import ECGRemover

SFREQ = 6000
T = np.arange(16 * SFREQ) / SFREQ


def ecg(period, seed=0):
    """P, Q, R, S and T waves, whose rhythm and size vary with the breath."""
    rng, out = np.random.default_rng(seed), np.zeros(len(T))
    waves = [(-0.2, 0.025, 0.1), (-0.03, 0.012, -0.2), (0, 0.014, 1), (0.03, 0.012, -0.3)]
    for beat in np.cumsum(period * rng.uniform(0.96, 1.04, int(T[-1] / period))):
        near = slice(*np.searchsorted(T, [beat - period, beat + period]))
        for at, width, size in [*waves, (0.3, 0.05, 0.25)]:
            bump = np.exp(-0.5 * (((T[near] - beat) / period - at) / width) ** 2)
            out[near] += size * (1 + 0.2 * np.sin(1.5 * beat)) * bump
    return out


def nerve(times=None, seed=1):
    rng = np.random.default_rng(seed)
    at = rng.integers(20, len(T) - 20, 400) if times is None else (times * SFREQ).astype(int)
    x = rng.standard_normal(len(T))
    for lag, size in enumerate([-3, -10, -2, 6, 4, 2]):
        x[at + lag - 1] += size
    return x, at


@pytest.mark.parametrize("lead", [None, 1])
@pytest.mark.parametrize("period", [1.1, 0.35, 0.11])
def test_the_heartbeat_goes_and_spikes_keep_their_size(period, lead):
    (clean, spikes), beat = nerve(), 20 * ecg(period)
    x = np.array([clean + beat + 50, -ecg(period) + 0.02 * nerve(seed=2)[0]][: 2 if lead else 1])
    stage = ECGRemover(lead, sfreq=SFREQ).fit(x)
    out = stage.transform(x)
    assert stage.heart_rate_ == pytest.approx(60 / period, rel=0.03)
    assert np.var(out[0] - clean) < 0.01 * np.var(beat)
    error = out[0] - clean - np.median(out[0] - clean)
    assert np.quantile(np.abs(error[spikes]), 0.95) < 0.7  # of 10
    np.testing.assert_array_equal(out[1:], x[1:])


@pytest.mark.parametrize(
    "times",
    [
        None,
        np.arange(0.1, 15.9, 0.19),
        (np.arange(0.2, 15.5, 0.7)[:, None] + np.arange(5) * 0.02).ravel(),
    ],
    ids=["irregular", "tonic", "bursting"],
)
def test_a_nerve_without_ecg_is_left_exactly_as_it_is(times):
    x = nerve(times)[0] + np.sin(2 * np.pi * 50 * T) + np.sin(2 * np.pi * 6 * T)
    stage = ECGRemover(sfreq=SFREQ).fit(x)
    assert (stage.heart_rate_, stage.delay_) == (None, 0)
    np.testing.assert_array_equal(stage.transform(x), x)


def test_a_lead_of_type_ecg_is_used_and_a_clean_channel_stays(make_raw):
    data = [nerve()[0], ecg(0.2), nerve(seed=3)[0] + 4 * ecg(0.2)]
    raw = make_raw(data, SFREQ, types=["seeg", "ecg", "seeg"])
    stage = ECGRemover().fit(raw)
    assert (stage.lead_, list(stage.sizes_)) == ("n1", ["n2"])
    out = stage.transform(raw).get_data()
    np.testing.assert_array_equal(out[:2], data[:2])
    assert np.std(out[2] - nerve(seed=3)[0]) < 0.1


def test_a_later_recording_loses_its_ecg_and_gains_none():
    stage = ECGRemover(sfreq=SFREQ).fit(nerve()[0] + 20 * ecg(0.3))
    clean = nerve(seed=5)[0]
    assert np.std(stage.transform(clean + 15 * ecg(0.3, 1)) - clean) < 0.1 * np.std(15 * ecg(0.3))
    np.testing.assert_array_equal(stage.transform(clean), clean)


def test_it_keeps_the_contract_where_there_is_a_heartbeat(make_raw, monkeypatch, tmp_path):
    x = np.array([nerve()[0] + 20 * ecg(0.15), nerve(seed=2)[0] - 9 * ecg(0.15)])[:, : 4 * SFREQ]
    raw = make_raw(x, SFREQ)
    monkeypatch.setattr(ECGRemover, "example_data", lambda _: ([raw.copy()], None), raising=False)
    check_stage(ECGRemover())
    stage = ECGRemover().fit(raw)
    expected = stage.transform(x)
    assert len(stage.sizes_) == 2
    engkit.save(stage, tmp_path / "ecg.skops")
    np.testing.assert_array_equal(engkit.load(tmp_path / "ecg.skops").transform(x), expected)
    monkeypatch.setattr(_signal, "CHUNK_VALUES", 10_000)
    lazy = stage.transform(lazy_raw(lambda rows, a, b: x[rows, a:b], raw.info, x.shape[1]))
    np.testing.assert_allclose(lazy.get_data(None, 9001, 12_000), expected[:, 9001:12_000])


def test_a_wrong_lead_is_named():
    x = np.array([nerve()[0], nerve(seed=2)[0]])
    with pytest.raises(ValueError, match="'heart' is no channel"):
        ECGRemover("heart", sfreq=SFREQ).fit(x)
    with pytest.raises(ValueError, match="only channel"):
        ECGRemover(0, sfreq=SFREQ).fit(x[0])
    with pytest.warns(FindingWarning, match="no regular heartbeat"):
        ECGRemover(1, sfreq=SFREQ).fit(x)


def test_health_finds_it_unless_it_follows_stimuli_and_knows_what_removes_it(make_raw):
    raw = make_raw([nerve()[0] + 10 * ecg(0.2), nerve(seed=2)[0]], SFREQ)
    (finding,) = engkit.health.check(raw)
    assert (finding.kind, finding.channel) == ("ECG", "n0")
    assert 8 < finding.size < 17
    assert "ecg_remover" in finding.remedy
    for model in (ECGRemover(), engkit.make("band_pass", low=500, high=None)):
        assert [len(part) for part in check_for_job([raw], ["a"], model)] == [0, 1]
    assert check_for_job([raw], ["a"], engkit.make("band_pass", low=20, high=2000))[0]
    shocks = np.cumsum(0.2 * np.random.default_rng(0).uniform(0.96, 1.04, 79)) - 0.03
    raw.annotations.append(shocks, 0, "shock")
    assert not engkit.health.check(raw)


@pytest.mark.parametrize("name", ["crab_tonic", "crab_b", "biceps", "roach_pair", "diaphragm"])
def test_real_spikes_without_ecg_stay(name, data_dir):
    file = np.load(data_dir / "real_spikes" / f"{name}.npz")
    assert ECGRemover(sfreq=float(file["sfreq"])).fit(file["signal"]).heart_rate_ is None


def test_the_real_diaphragm_and_mouse(data_dir):
    x = np.loadtxt(data_dir / "real_spikes" / "diaphragm_with_ecg.txt")[:, 1:].T
    for stage in (ECGRemover(0, sfreq=2000), ECGRemover(picks=[1], sfreq=2000)):
        out = stage.fit_transform(x)
        assert stage.heart_rate_ == pytest.approx(72, abs=2)
        assert not ECGRemover(picks=[1], sfreq=2000).fit(out).sizes_
    x = loadmat(data_dir / "formats_wild" / "biopac_nerve.mat")["data"].T
    stage = ECGRemover(0, picks=[2], sfreq=20_000).fit(x)
    assert stage.heart_rate_ == pytest.approx(483, abs=5)
    assert np.corrcoef(stage.transform(x)[2], x[2])[0, 1] > 0.99
