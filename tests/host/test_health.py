import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

import engkit
from engkit import make
from engkit.containers import lazy_raw
from engkit.health import _check, check
from engkit.health._check import check_for_job

SFREQ = 5000
T = np.arange(12 * SFREQ) / SFREQ
NOISE = np.random.default_rng(0).standard_normal((6, len(T)))


def tone(freq):
    return np.sin(2 * np.pi * np.cumsum(freq + 0 * T) / SFREQ)


def kinds(findings):
    return [(finding.channel, finding.kind) for finding in findings]


def test_health_finds_hum_clipping_flat_channels_and_gaps(make_raw):
    noise = NOISE[0]
    gap = np.where(np.arange(len(T)) == 5, np.nan, noise)
    raw = make_raw([noise, noise + tone(180), noise.clip(-2.5, 2.5), 0 * noise + 3, gap], SFREQ)
    found = {finding.channel: finding for finding in check(raw)}
    expected = {"n1": "hum", "n2": "clipped", "n3": "flat", "n4": "missing"}
    assert {channel: finding.kind for channel, finding in found.items()} == expected
    assert found["n2"].size == pytest.approx(1.24, abs=0.2)
    assert "60 Hz hum" in found["n1"].text
    assert all(finding.remedy and finding.size for finding in found.values())


def test_a_lines_size_is_its_power_over_the_noise_in_a_hann_bin(make_raw):
    (finding,) = check(make_raw(NOISE[0] + 0.5 * tone(1500), SFREQ))
    assert finding.kind == "line"  # though it is a multiple of 50 and of 60
    assert "1500 Hz" in finding.text
    assert finding.size == pytest.approx(10 * np.log10(0.125 / (3 / 2500)), abs=1.5)


def test_a_line_beside_hum_a_late_line_and_a_drifting_one(make_raw):
    hum = sum(tone(49.9 * order) for order in (1, 3, 5))
    data = NOISE[:3] + np.array([hum + tone(1000), tone(1870) * (T > 8), tone(900 + 8 * T)])
    found = check(make_raw(data, SFREQ))
    assert kinds(found) == [("n0", "hum"), ("n0", "line"), ("n1", "line"), ("n2", "line")]
    assert (found[2].start, found[2].stop) == (8, 12)
    assert " to " in found[3].text


def test_noisy_nearly_flat_and_failing_contacts(make_raw):
    gains = np.array([1 + 0 * T, 1.3 + 0 * T, 0.8 + 0 * T, 8 + 0 * T, 1 + 9 * (T > 6), 1 + 0 * T])
    data = np.vstack([NOISE * gains, NOISE[:2, ::-1] * [[1], [0.005]]])
    found = check(make_raw(data, SFREQ))
    assert kinds(found) == [("n3", "noisy"), ("n4", "noisy"), ("n7", "flat")]
    assert (found[0].size, found[1].start) == (pytest.approx(8, rel=0.1), 6)


def test_dropouts_are_found_unless_marked_and_nan_hides_no_other_channel(make_raw):
    lost = np.where((T >= 3) & (T < 3.25), 0, NOISE[0])
    (finding,) = check(make_raw(lost, SFREQ))
    assert (finding.kind, finding.start, finding.size) == ("dropout", 3, pytest.approx(0.25))
    assert not check(make_raw(lost, SFREQ, [(2.9, 0.5, "BAD")]))
    raw = make_raw([np.nan * T, NOISE[0] + tone(50)], SFREQ)
    assert kinds(check(raw)) == [("n0", "missing"), ("n1", "hum")]
    raw.info["bads"] = ["n0", "n1"]
    assert not check(raw)


@pytest.mark.parametrize("rate", [2, 10, 25, 30, 100])
def test_periodic_shocks_are_no_interference(rate, make_raw):
    x, onsets = NOISE[0].copy(), np.arange(0.1, 11.9, 1 / rate)
    for lag, size in enumerate([60, -40, -20, 5, 10, 5]):
        x[np.rint(onsets * SFREQ).astype(int) + lag] += size
    assert not check(make_raw(x, SFREQ, [(onset, 0, "shock") for onset in onsets]))
    if rate < 50:  # unmarked pulses at a multiple of the mains are hum
        assert not check(make_raw(x, SFREQ))


@pytest.mark.parametrize("step", [1e-9, 0.5, 1.5])
def test_sound_signals_are_silent_however_coarse(step, make_raw):
    drift = np.cumsum(NOISE[3]) * 0.02
    bursts = NOISE[2] * (1 + 6 * (T % 4 > 2))
    data = np.array([NOISE[0], NOISE[1] + drift, bursts, NOISE[4]])
    assert not check(make_raw(np.rint(data / step) * step * 1e-6, SFREQ))


@given(st.integers(1, 3000), st.sampled_from([1, 50, 200, 1000, 30_000]), st.integers(0, 3000))
def test_no_length_rate_or_gap_stops_the_check(make_raw, n_times, sfreq, gap):
    data = NOISE[:3, :n_times] + 5 * np.sin(np.arange(n_times))
    data[0, gap : gap + 9] = np.nan
    for model in (None, make("line_remover")):
        serious, harmless = check_for_job([make_raw(data, sfreq)], ["a"], model)
        assert {finding.kind for finding in serious + harmless} <= {"missing", "line", "hum"}


def test_a_long_file_is_read_to_its_end_a_little_at_a_time(make_raw, monkeypatch):
    x, reads = np.tile(NOISE[0], 12), []
    x[-5000:] = x[-5000:].clip(-1, 1) * 9

    def source(rows, start, stop):
        reads.append(stop - start)
        return x[None, start:stop]

    monkeypatch.setattr(engkit.containers._signal, "CHUNK_VALUES", 100_000)
    (finding,) = check(lazy_raw(source, make_raw(x, SFREQ).info, len(x)))
    assert (finding.kind, finding.stop) == ("clipped", 144)
    assert max(reads) <= 100_000


@pytest.mark.parametrize(
    ("steps", "warned"),
    [
        ([], ["flat", "hum", "line"]),
        ([("band_pass", {"low": 700, "high": None})], ["flat", "line"]),
        ([("band_pass", {"low": 20, "high": 1000})], ["flat", "hum"]),
        ([("mains_notch", {"picks": "n0"})], ["line"]),
        ([("band_pass", {"low": 700, "high": None}), ("line_remover", {})], ["flat"]),
    ],
)
def test_a_job_warns_of_what_its_pipeline_leaves(steps, warned, make_raw):
    raw = make_raw([NOISE[0] + 3 * tone(50) + tone(1870), 0 * T], SFREQ)
    model = make_pipeline(*(make(name, **kw) for name, kw in steps)).fit(raw) if steps else None
    serious, harmless = check_for_job([raw], ["a"], model)
    assert sorted(finding.kind for finding in serious) == warned
    assert len(serious + harmless) == 3


def test_a_job_says_once_what_many_channels_share_and_survives_its_check(make_raw, monkeypatch):
    raw = make_raw(NOISE[:4] + tone(50) * np.array([[1], [3], [1], [1]]), SFREQ)
    (finding,), _ = check_for_job([raw], ["a"], None)
    assert finding.channel == "n1"
    assert "['n0', 'n2', 'n3']" in finding.text
    monkeypatch.setattr(_check, "survey", lambda *_: 1 / 0)
    assert kinds(check_for_job([raw], ["a"], None)[0]) == [(None, "unchecked")]


def test_the_command_checks_every_file_and_goes_past_a_bad_one(cli, tmp_path):
    files = [tmp_path / f"{index}.npy" for index in range(20)]
    for index, file in enumerate(files):
        np.save(file, NOISE[:2, :3000] * [[1], [index != 13]])
    result = cli("check", *files, tmp_path / "absent.npy", "--sfreq", SFREQ, "--json")
    report = json.loads(result.out)
    assert (result.code, len(report["recordings"]), len(report["errors"])) == (1, 20, 1)
    assert [(f["recording"], f["kind"]) for f in report["findings"]] == [(str(files[13]), "flat")]
    result = cli("check", files[13], "--sfreq", SFREQ)
    assert (result.code, "mark the channel bad" in result.out) == (0, True)
    assert cli("check", files[0], "--sfreq", SFREQ).out == "No findings in 1 recording.\n"


def test_real_recordings(data_dir):
    (hum,) = check(engkit.read(next((data_dir / "cockroach_touch").glob("*.wav"))))
    assert hum.text.startswith("60 Hz hum")
    names = ["biceps", "crab_a", "crab_tonic", "diaphragm", "roach_pair", "roach_rate"]
    sound = [engkit.read(data_dir / "real_spikes" / f"{name}.npz") for name in names]
    sound += [engkit.read(data_dir / "evoked" / "vagus_train.smr")]
    files = sorted((data_dir / "myo_gestures" / "12345-1").glob("*.txt"))
    sound += [engkit.read(file, sfreq=200, labels=8) for file in files]
    assert check(sound) == []
