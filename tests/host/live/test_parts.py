"""What needs no LSL: its settings, the match with a model, the queue and the files."""

import configparser
import signal
import sys
import time

import mne
import numpy as np
import pandas as pd
import pytest

import engkit
import engkit.live
from engkit.files import write_csv
from engkit.live import _lsl
from engkit.live._fif import GrowingFif, parts_of
from engkit.live._folder import Folder
from engkit.live._inbox import Chunk, Gap, Inbox, Silence
from engkit.live._matching import Description, Match
from engkit.live._stopping import interruptible

WIDE = """
[ports]
BasePort = 17000
PortRange = many
IPv6 = force
[multicast]
ResolveScope = global
AddressesOverride = {239.1.1.1}
[lab]
KnownPeers = {rig.invalid}
SessionID = rats
"""


@pytest.fixture(autouse=True)
def lsl_never_loads(monkeypatch):
    monkeypatch.setattr(_lsl, "import_module", lambda name: pytest.fail("LSL would load"))
    monkeypatch.setattr(_lsl, "find_spec", lambda name: True)
    yield
    assert "pylsl" not in sys.modules


@pytest.fixture(scope="module")
def model(make_raw):
    data = np.random.default_rng(0).normal(0, 1e-5, (3, 8000))
    raw = make_raw(data, 8000.0, names=["a", "b", "force"], types=["seeg", "seeg", "misc"])
    return engkit.make("band_pass", low=300.0, high=2000.0).fit(raw)


def test_the_users_settings_cannot_widen_the_search(tmp_path, monkeypatch):
    (tmp_path / "lsl_api").mkdir()
    (tmp_path / "lsl_api" / "lsl_api.cfg").write_text(WIDE)
    monkeypatch.delenv("LSLAPICFG", raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    own = _lsl.own_settings()
    chosen = configparser.ConfigParser()
    chosen.read_string(_lsl.settings(own, network=False))
    assert dict(chosen["ports"]) == {"ipv6": "disable", "baseport": "17000"}
    assert dict(chosen["lab"]) == {"knownpeers": "{127.0.0.1}", "sessionid": "rats"}
    assert dict(chosen["multicast"]) == {
        "resolvescope": "machine",
        "machineaddresses": "{127.0.0.1}",
        "listenaddress": "127.0.0.1",
    }
    assert _lsl.settings(own, network=True) is None
    local = {"multicast.ResolveScope": "machine"}
    assert _lsl.stays_local(local)
    assert not any(map(_lsl.stays_local, [own, {}, local | {"lab.KnownPeers": "{rig.invalid}"}]))


def match(model, labels, units=None, sfreq=8000.0, rename=None, unit=None, gain=None):
    source = Description("amp", sfreq, tuple(labels), tuple(units or [""] * len(labels)))
    return Match(model, source, rename or {}, unit, gain)


def test_channels_are_found_by_name_and_converted(model):
    found = match(model, ["x", "B", "a", "x"], ["mV", "µV", "-3", "mmHg"], 8000.5)
    assert (found.names, found.rows) == (["a", "b"], [2, 1])
    assert found.info.ch_names == ["x", "b", "a", "x-3"]
    assert found.info.get_channel_types() == ["misc", "seeg", "seeg", "misc"]
    converted = found.convert(np.full((1, 4), 30_000, np.int16))
    np.testing.assert_allclose(converted.ravel(), [30, 0.03, 30, 30_000])
    counts = match(model, ["", "", ""], unit="uV", gain=0.195)
    np.testing.assert_allclose(counts.convert(np.ones((1, 3))).ravel(), [0.195e-6, 0.195e-6, 1])
    assert [finding.kind for finding in counts.findings] == ["no labels"]
    assert match(model, [""] * 5, rename={"ch4": "a", "ch0": "b"}).rows == [4, 0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"labels": "ab", "sfreq": 0.0}, "states no sampling rate"),
        ({"labels": "ab", "sfreq": 8100.0}, "Set the amplifier to 8000 Hz"),
        ({"labels": "ac"}, "--rename 'c=b'"),
        ({"labels": "aab"}, "Several of the stream's channels"),
        ({"labels": [""] * 4}, "--rename 'ch0=a'"),
        ({"labels": "ab", "rename": {"z": "a"}}, r"--rename names \['z'\]"),
        ({"labels": "ab", "units": ["uV", "pA"]}, "'b' in 'pA', which is no voltage"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused_with_the_remedy(model, given, words):
    with pytest.raises(ValueError, match=words):
        match(model, **given)


def test_a_wrong_unit_shows_in_the_first_signal(model):
    x = np.random.default_rng(1).normal(0, 1e-5, (2, 40))
    match(model, "ab").check_size(20 * x)
    found = match(model, "ab", ["uV", "uV"])
    found.check_size(0 * x)  # an amplifier that is still starting says nothing
    with pytest.raises(ValueError, match="--unit V takes the numbers as they come"):
        found.check_size(1e-6 * x)
    with pytest.warns(engkit.FindingWarning, match="times as large"):
        match(model, "ab", gain=1.0).check_size(1e3 * x)


def test_a_source_that_returns_in_another_unit_is_unusable_until_it_is_right(model):
    x, found = np.random.default_rng(1).normal(0, 1e-5, (2, 40)), match(model, "ab")
    assert found.check_size(x)
    assert found.check_size(1e3 * x)  # as an artefact may be
    found.check_again()
    with pytest.warns(engkit.FindingWarning, match="there is no result"):
        assert not found.check_size(1e3 * x)
    usable = [found.check_size(chunk) for chunk in (x[:, :3], 1e3 * x, 0 * x, x, 1e3 * x)]
    assert usable == [False, False, False, True, True]


def test_overwriting_removes_an_earlier_runs_further_files_and_no_others(tmp_path):
    out, info = tmp_path / "out", mne.create_info(1, 100.0)
    folder = Folder(out, False, info, [], dict)
    for name in ("scores.csv", "notes.txt", "../outside.txt"):
        (out / name).touch()
    folder.note_further("scores.csv")
    folder.note_further("../outside.txt")
    Folder(out, True, info, [], dict)
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["notes.txt", "outside.txt"]


def test_a_second_ctrl_c_is_not_lost_while_a_stream_closes():
    class Closing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def close(stop):
        stop.set()
        Closing()
        for _ in range(3000):
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt), interruptible(None) as stop:
        close(stop)


def test_a_model_is_no_recording_and_its_folder_no_model(cli, model, tmp_path):
    engkit.save(model, tmp_path / "model.skops")
    assert "it is a saved model" in cli("replay", tmp_path / "model.skops").err
    assert f"give {tmp_path / 'model.skops'}" in cli("live", tmp_path, "--stream", "amp").err


def test_a_bad_channel_is_saved_as_bad_and_not_judged(model):
    source = Description("amp", 8000.0, ("b", "a"), ("V", "V"))
    found = Match(model, source, {}, None, None, bads=["a"])
    assert (found.info["bads"], found.good) == (["a"], [1])
    noise = np.random.default_rng(1).normal(0, 1e-5, 40)
    found.check_size(np.array([1e6 * noise, noise]))


def test_a_queue_that_is_too_old_drops_its_samples_and_keeps_their_count():
    now = [0.0]
    inbox, chunk = Inbox(lambda: now[0], 1.0), Chunk(np.zeros((1, 10)), 0.0, 0.0)
    for item in (chunk, chunk, Gap(3), chunk, Silence(False)):
        inbox.put(item)
    now[0] = 1.1
    assert inbox.take(0) == [Gap(20, True), Gap(3), Gap(10, True), Silence(False)]
    assert inbox.take(0) == []


@pytest.mark.parametrize("most_bytes", [10**9, 4000])
def test_a_growing_file_opens_after_every_write(tmp_path, most_bytes):
    info = mne.create_info(["a nerve with a long name", "µ"], 24414.0625, ["seeg", "misc"])
    data = np.random.default_rng(0).normal(size=(2, 1000)).astype(np.float32)
    file = GrowingFif(path := tmp_path / "x_raw.fif", info, most_bytes)
    for start, stop in [(0, 1), (1, 300), (300, 300), (300, 650), (650, 700), (700, 1000)]:
        file.append(data[:, start:stop])
        raw = engkit.read(path)
        np.testing.assert_array_equal(raw.get_data(), data[:, :stop])
    assert (raw.ch_names, raw.info["sfreq"]) == (info.ch_names, 24414.0625)
    assert not len(raw.annotations)
    assert (len(parts_of(path)) > 1) == (most_bytes == 4000)


def test_a_table_in_parts_is_the_table_written_whole(tmp_path):
    table = pd.DataFrame({"start": [1, 2, 3], "label": ["=1+1", 'a,"b"', "µ"]})
    info = mne.create_info(1, 100.0)
    folder = Folder(tmp_path, False, info, ["t.csv"], lambda parts: {"t.csv": pd.concat(parts)})
    for rows in (table[:1], table[1:]):
        folder.add_result(rows)
        folder.save_results(at_once=True)
    write_csv(table, tmp_path / "whole.csv")
    assert (tmp_path / "t.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    (tmp_path / "clock.csv").mkdir()  # so that it cannot be written
    folder.add_input(np.zeros((1, 5)), 0, 1.0)
    folder.save_input()
    assert isinstance(folder.failure, OSError)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--duration", "0"], "duration"),
        (["--gain", "0"], "gain"),
        (["--unit", "kg"], "must be a voltage"),
        (["--publish", "amp"], "another name"),
        (["--rename", "a"], "OLD=NEW"),
        (["--bad", "z"], "not among the channels"),
        (["--track"], "tracks drift"),
        (["--out", "."], "signal_raw.fif exists"),
    ],
)
def test_mistakes_are_refused_before_the_wait(cli, model, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    engkit.save(model, "m.skops")
    (tmp_path / "signal_raw.fif").touch()
    done = cli("live", "m.skops", "--stream", "amp", *flags)
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert words in done.err


def test_blocks_that_differ_are_not_replayed(make_raw):
    with pytest.raises(ValueError, match="Choose one with --block"):
        engkit.live.replay([make_raw([1, 2], 100.0), make_raw([1, 2], 200.0)])


@pytest.mark.parametrize("words", [("live", "m.skops", "--stream", "a"), ("replay", "a.csv")])
def test_without_pylsl_the_commands_say_how_to_get_it(cli, monkeypatch, words):
    monkeypatch.setattr(_lsl, "find_spec", lambda name: None)
    done = cli(*words)
    assert done.code == 1
    assert "pip install 'pylsl" in done.err
