"""Runs with real LSL processes: ``scenarios.py NAME``, which test_scenarios.py isolates."""

import json
import os
import re
import shlex
import signal
import socket
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from rig import PATIENCE, Reader, amplifier, command, runs, until
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import engkit
import engkit.live
from engkit.simulation import SimulatedNerve, simulate_cuff, simulate_spikes

SFREQ = 8000.0
# A busy machine must not make a run skip, or give up.
PATIENT = {"max_backlog": PATIENCE, "wait": PATIENCE}
PATIENT_FLAGS = ("--max-backlog", PATIENCE, "--wait", PATIENCE)
TIMING = {"behind", "source stopped", "source back"}


def cuff(seconds=4.0):
    (raw,) = simulate_cuff({"touch": 2.0}, n_episodes=6, sfreq=SFREQ, random_state=0)
    train, test = engkit.split(raw, 2)
    return engkit.recipe("cuff").fit(train), test.crop(0, seconds, include_tmax=False)


def like(raw, data):
    return mne.io.RawArray(data, raw.info, verbose=False)


def live(model, name, seconds, callback=None, **options):
    """Run until so much signal has come, and return the result and the updates."""
    stop, updates = threading.Event(), []

    def note(update):
        updates.append(update)
        if callback:
            callback(update)
        if update.time >= seconds - 1e-3:
            stop.set()

    return engkit.live.run(model, name, note, stop=stop, **PATIENT | options), updates


def joined(updates):
    return type(updates[0].result).concatenate([update.result for update in updates])


def kinds(result):
    return {finding.kind for finding in result.findings}


def assert_same(table, decisions):
    assert len(decisions) > 5
    assert table["start"].tolist() == decisions.start.tolist()
    assert table["label"].tolist() == decisions.labels.tolist()


def replayed(model, file, raw, *options):
    """Both commands, a reader of the results, and Ctrl-C."""
    engkit.save(model, "model.skops")
    flags = ("--stream", "amp", "--out", "out", "--json", *PATIENT_FLAGS)
    run = command("live", "model.skops", *flags, log="live.log")
    results, status = Reader("amp-engkit"), Reader("amp-engkit-status")
    until(lambda: "waiting" in status.words)
    player = command("replay", file, "--stream", "amp", "--speed", 4, *options, log="replay.log")
    assert player.wait(PATIENCE) == 0
    until(lambda: status.words[-1] == "missing")
    run.send_signal(signal.SIGINT)
    summary = json.loads(run.communicate(timeout=PATIENCE)[0])
    assert run.returncode == 0
    offline = engkit.decode(model, raw)
    assert_same(table := pd.read_csv("out/decisions.csv"), offline)
    assert "true_label" in table
    assert (summary["lost_samples"], summary["n_results"]) == (0, len(offline))
    assert summary["offline"]["balanced_accuracy"] > 0.6
    said = [(w, t) for w, t in zip(results.words, results.stamps, strict=True) if "BAD" not in w]
    labels, stamps = zip(*said, strict=True)
    # The last windows wait for the source's end, which a busy machine may take for a stall.
    assert list(labels) == offline.labels[: len(labels)].tolist()
    assert len(labels) >= len(offline) - 4
    began = pd.read_csv("out/clock.csv")["stamp"][0]
    ends = began + (offline.stop[: len(labels)] - 1) / offline.sfreq
    np.testing.assert_allclose(stamps, ends, atol=1e-5, rtol=0)
    assert results.words[len(labels) :][-1] in ("BAD_missing", "BAD_ended")
    saved = engkit.read("out/received_raw.fif")
    np.testing.assert_array_equal(saved.get_data(), raw.get_data().astype(np.float32))
    np.testing.assert_allclose(
        saved.annotations.onset, raw.annotations.onset - raw.first_time, atol=1e-5
    )
    assert "engkit live" in Path("out/report.html").read_text("utf-8")
    log = Path("live.log").read_text("utf-8")
    assert re.search(r"s  ok +\w+ +backlog \d+ ms  latency \d+ ms", log)
    assert "Traceback" not in log


def simulated_file():
    model, raw = cuff(6.0)
    raw.save("test_raw.fif", verbose=False)
    replayed(model, "test_raw.fif", engkit.read("test_raw.fif"))


def rat():
    file = Path(os.environ["ENGKIT_DATA"], "rat_cuff", "data.mat")
    model = engkit.recipe("cuff").fit(engkit.read_all(file))
    replayed(model, file, engkit.read(file, block="Flex"), "--block", "Flex")


def a_labs_outlets():
    model, raw = cuff()
    data, names = raw.get_data(), raw.ch_names
    step = np.abs(data).max() / 30_000
    counts, spare = np.rint(data / step), np.ones((1, data.shape[1]))
    cases = {
        "float": (
            np.vstack([spare, data * 1e6]),
            {"form": "float32", "labels": ["battery", names[0].upper()], "unit": "microvolts"},
            {},
        ),
        "counts": (counts, {"form": "int16", "jitter": 0.004}, {"gain": step * 1e6, "unit": "uV"}),
        # More than 1,024 samples at once, which is where a plain pull stops.
        "double": (data, {"labels": ["A1"], "chunk": 0.4}, {"rename": {"A1": names[0]}}),
    }
    for name, (sent, outlet, options) in cases.items():
        source = amplifier(sent, name, SFREQ, **outlet)
        result, updates = live(model, name, 4.0, out=name, report=False, **options)
        expected = engkit.decode(model, like(raw, counts * step) if name == "counts" else raw)
        assert_same(pd.read_csv(f"{name}/decisions.csv"), expected)
        assert len(joined(updates)) >= len(expected) - 4
        assert kinds(result) <= TIMING, result.findings
        assert updates[-1].state == "ended"
        assert_same(
            engkit.decode(model, engkit.read(f"{name}/received_raw.fif")).to_data_frame(), expected
        )
        source.kill()

    refusals = {
        "at 8000 Hz, but the stream 'r0' has 16000 Hz": (data, 2 * SFREQ, {}),
        "--rename 'A1=": (data, SFREQ, {"labels": ["A1"]}),
        "gives no unit. Give its unit": (data * 1e6, SFREQ, {}),
    }
    for index, (words, (sent, sfreq, outlet)) in enumerate(refusals.items()):
        amplifier(sent, f"r{index}", sfreq, **outlet)
        with pytest.raises(ValueError, match=words):
            live(model, f"r{index}", 4.0, lambda u: len(u.result) and pytest.fail(), out="r")
    assert not list(Path("r").iterdir())
    held = []
    with pytest.raises(ValueError, match=r"No stream named 'none'.*There are: .*'r0'.*--network"):
        engkit.live.run(model, "none", lambda _: held.append(len(list(own_sockets()))), wait=3)
    assert max(held) < 24  # a search must leave ports for the amplifier
    with pytest.raises(FileExistsError):
        engkit.live.run(model, "r0", out="float")
    # Only engkit's record of the settings is changed here. Those in force stay the loopback's.
    engkit.live._lsl.Lsl._chosen = True
    with pytest.raises(ValueError, match="reads its settings once"):
        engkit.live.run(model, "r0")
    engkit.live._lsl.Lsl._chosen, engkit.live._lsl.stays_local = None, lambda own: False
    with pytest.raises(ValueError, match="already used LSL"):
        engkit.live.run(model, "r0")


def damaged_input():
    model, raw = cuff(6.0)
    data = raw.get_data()
    data[:, 32_010:32_030] = np.nan
    lose = [(8000, 8080), (20_000, 24_000)]
    source = amplifier(data, "amp", SFREQ, lose=lose, hang_at=40_000)
    for start, stop in lose:
        data[:, start:stop] = np.nan
    woken = []

    def wake(update):
        if update.state == "missing" and update.time >= 5 and not woken:
            woken.append(print(file=source.stdin, flush=True))

    result, updates = live(model, "amp", 6.0, wake, out="out", report=False)
    assert_same(pd.read_csv("out/decisions.csv"), engkit.decode(model, like(raw, data)))
    assert "same name" not in kinds(result)
    lost = [(one.start, one.size) for one in result.findings if one.kind == "lost samples"]
    assert lost == [(1.0, 0.01), (2.5, 0.5)]
    assert result.summary["lost_samples"] == 4080
    assert {"source stopped", "source back"} <= kinds(result)
    assert [one for update in updates for one in update.findings] == result.findings
    assert {"missing", "unusable"} <= {update.state for update in updates}
    assert not [
        u for u in updates if u.state not in ("ok", "behind") and (len(u.result) or u.current)
    ]
    # Once a gap is announced, nothing from before it is given.
    # A pull can end among the NaN, which are then announced before the last of them has come.
    gaps = ("missing", 8080, 8080), ("missing", 24_000, 24_000), ("unusable", 32_011, 32_030)
    for state, known, gap_end in gaps:
        told = (u.state == state and u.time >= known / SFREQ for u in updates)
        assert joined(updates[list(told).index(True) :]).start.min() >= gap_end
    np.testing.assert_array_equal(engkit.read("out/received_raw.fif").get_data(), data.astype("f4"))

    # A callback that blocks: the model skips ahead and says so, and every sample is still saved.
    data, blocked = raw.get_data(), []
    amplifier(data, "slow", SFREQ, speed=2)

    def block(update):
        if len(update.result) and not blocked:
            blocked.append(time.sleep(1.5))

    result, updates = live(model, "slow", 6.0, block, out="slow", report=False, max_backlog=1)
    assert "skipped" in kinds(result)
    assert result.summary["skipped_samples"] >= SFREQ
    assert result.summary["lost_samples"] == 0
    np.testing.assert_array_equal(
        engkit.read("slow/received_raw.fif").get_data(), data.astype("f4")
    )

    # A shorter block only makes it late. The input clips, which the health check finds.
    limit, blocked = data.std(), []
    amplifier(data := np.clip(data, -limit, limit), "late", SFREQ, speed=2)
    result, updates = live(model, "late", 6.0, block, out="late", report=False)
    assert {"behind", "clipped"} <= kinds(result), result.findings
    assert max(update.backlog for update in updates if update.state == "behind") > 1
    assert_same(pd.read_csv("late/decisions.csv"), engkit.decode(model, like(raw, data)))


def another_unit():
    """The source comes back a thousand times as large, beside another run of the same name."""
    model, raw = cuff(6.0)
    data, stop, updates = raw.get_data(), threading.Event(), []
    first = amplifier(data[:, :16_000], "amp", SFREQ)
    later = np.hstack([1000 * data[:, :8000], data[:, :16_000]])

    def note(update):
        updates.append(update)
        if update.time >= 2 and first.poll() is None:
            first.kill()
            first.wait()
            amplifier(later, "amp", SFREQ, speed=1)
        if len(update.result) and "unusable" in {one.state for one in updates}:
            stop.set()

    with engkit.live._lsl.Lsl(False).outlet("amp-engkit", "Markers", ["label"], "string"):
        result = engkit.live.run(model, "amp", note, stop=stop, events="marks", **PATIENT)
    assert {"unit", "same name", "events"} <= kinds(result), result.findings
    (size,) = [one.size for one in result.findings if one.kind == "unit"]
    assert 500 < size < 2000
    wrong = [update for update in updates if update.state == "unusable"]
    assert wrong[-1].time - wrong[0].time < 1.1
    assert not any(len(update.result) for update in wrong)
    start = joined(updates[updates.index(wrong[0]) :]).start.min()
    assert start / SFREQ > wrong[0].time + 0.4


def killed():
    """The source is killed and restarted, and then the run is killed."""
    model, raw = cuff(6.0)
    engkit.save(model, "model.skops")
    data = raw.get_data()
    run = command(
        "live", "model.skops", "--stream", "amp", "--out", "out", *PATIENT_FLAGS, log="log"
    )
    results, status = Reader("amp-engkit"), Reader("amp-engkit-status")
    until(lambda: "waiting" in status.words)
    first = amplifier(data, "amp", SFREQ, speed=1)
    until(lambda: len(results.words) >= 10)
    first.kill()
    until(lambda: "The source has" in Path("log").read_text() and status.words[-1] == "missing")
    other = amplifier(data, "amp", 2 * SFREQ)
    until(lambda: "other channels, units or rate" in Path("log").read_text())
    other.kill()
    beats, said = len(status.words), len(results.words)
    until(lambda: len(status.words) >= beats + 3)
    assert results.words[said - 1 :] == ["BAD_missing"]
    amplifier(np.tile(data, 10), "amp", SFREQ, speed=1)
    until(lambda: len(results.words) >= said + 20)
    run.kill()
    run.wait()
    states = runs(state.replace("behind", "ok") for state in status.words)
    assert states[:4] == ["waiting", "ok", "missing", "ok"]
    assert "The source is back after" in Path("log").read_text()

    saved = engkit.read("out/received_raw.fif")
    (x,) = saved.get_data()
    gap = np.flatnonzero(np.isnan(x))
    assert len(gap) == gap[-1] + 1 - gap[0] > SFREQ / 2
    before, after = x[: gap[0]], x[gap[-1] + 1 :]
    np.testing.assert_array_equal(before, data[0, : len(before)].astype("f4"))
    np.testing.assert_array_equal(after, np.tile(data[0], 10)[: len(after)].astype("f4"))
    table, offline = pd.read_csv("out/decisions.csv"), engkit.decode(model, saved)
    sure = min(len(table), len(offline) - 4)  # the last offline ones lack their future
    assert_same(table[:sure], offline[:sure])
    published = [word for word in results.words if "BAD" not in word]
    assert len(table) >= len(published) - 10  # ten decisions are a second
    assert len(after) / SFREQ >= (len(results.words) - said) / 10 - 1


def other_results():
    """Spikes, sources and estimates go out, and are saved as apply saves them."""
    one = simulate_spikes(duration=12, sfreq=20_000, snr=(8, 12), rate=20, random_state=0)[0]
    sorter, short = engkit.recipe("spikes").fit(one), one.copy().crop(0, 2, include_tmax=False)
    nerve = SimulatedNerve(random_state=0)
    calibration = nerve.calibration(1.0)
    separator = engkit.recipe("sources").fit(calibration, list(nerve.names))
    slower = engkit.make("resample", rate=5000.0).fit(short)
    info = mne.create_info(["nerve", "force"], 1000.0, ["seeg", "misc"])
    force = 2 + np.sin(np.arange(3000) / 200)
    noise = np.random.default_rng(0).normal(size=3000)
    pulled = mne.io.RawArray([1e-5 * force * noise, force], info, verbose=False)
    features = make_pipeline(engkit.make("time_features"), StandardScaler(), Ridge())
    regressor = engkit.WindowRegressor(features, target="force", window=0.1).fit(pulled)

    def through(name, model, raw, **options):
        with ThreadPoolExecutor() as pool:
            seconds = raw.n_times / raw.info["sfreq"]
            run = pool.submit(live, model, name, seconds, out=name, **options)
            reader = Reader(f"{name}-engkit")
            engkit.live.replay(raw, name, speed=2)
            run.result()
        return reader, pd.read_csv(f"{name}/clock.csv")["stamp"][0]

    reader, began = through("spikes", sorter, short)
    offline = engkit.find_spikes(sorter, short)
    table = pd.read_csv("spikes/spikes.csv")
    assert len(offline) > 20
    assert table["sample"].tolist() == offline.samples.tolist()
    assert table["unit"].tolist() == offline.units.tolist()
    assert Path("spikes/units.csv").exists()
    until(lambda: len(reader.samples) >= len(offline) - 5)
    sent = len(reader.samples)
    assert [unit for _, unit in reader.samples] == offline.units[:sent].tolist()
    np.testing.assert_allclose(reader.stamps, began + offline.times[:sent], atol=1e-5, rtol=0)

    for name, model, raw in (("sources", separator, calibration[0]), ("slower", slower, short)):
        reader, began = through(name, model, raw, report=False)
        offline, saved = model.transform(raw), engkit.read(f"{name}/signal_raw.fif")
        x, sent = offline.get_data(), np.transpose(reader.samples)
        assert saved.ch_names == offline.ch_names == reader.info.get_channel_labels()
        assert saved.info["sfreq"] == offline.info["sfreq"] == reader.info.nominal_srate()
        np.testing.assert_allclose(saved.get_data(), x, atol=1e-5 * x.std())
        assert sent.shape[1] > 0.9 * x.shape[1]
        np.testing.assert_allclose(sent, x[:, : sent.shape[1]], atol=1e-5 * x.std())
        np.testing.assert_allclose(
            reader.stamps, began + offline.times[: len(sent.T)], atol=1e-5, rtol=0
        )

    reader, _ = through("force", regressor, pulled)
    offline, values = engkit.decode(regressor, pulled).values, np.ravel(reader.samples)
    np.testing.assert_allclose(pd.read_csv("force/estimates.csv")["value"], offline)
    np.testing.assert_allclose(values[np.isfinite(values)], offline)
    assert np.isnan(values[-1])


def own_sockets():
    for entry in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):  # closed since
            if not str(entry.readlink()).startswith("socket:"):
                continue
            with socket.socket(fileno=os.dup(int(entry.name))) as one:
                if one.family == socket.AF_INET:
                    device = one.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16)
                    yield one.type, one.getsockname()[0], device.rstrip(b"\0")


def the_manual():
    """The page's Python and its commands run, and an outlet listens on the loopback alone."""
    page = (Path(__file__).parents[3] / "docs" / "amplifier.md").read_text("utf-8")
    namespace = {}
    for code in re.findall(r"^```python\n(.*?)^```", page, re.S | re.M):
        exec(compile(code, "amplifier.md", "exec"), namespace)
    assert namespace["result"].summary["n_results"] > 10

    first = re.search(r"^```console\n(.*?)^```", page[page.index("## Rehearse") :], re.S | re.M)[1]
    lines = [shlex.split(line, comments=True)[2:] for line in first.splitlines() if line[:1] == "$"]
    assert [line[0] for line in lines] == ["decode", "replay", "live"]
    assert command(*lines[0], log="log").wait(PATIENCE) == 0
    run, asked = command(*lines[2], "--no-report", *PATIENT_FLAGS, log="log"), []
    namespace["follow"](asked.append, 0.5)
    assert set(asked) == {False}  # nothing stimulates while the source is awaited
    command(*lines[1], log="replay.log")
    assert re.match(
        r"\d+ decisions from [\d.]+ s .* lost: none", run.communicate(timeout=PATIENCE)[0]
    )
    assert run.returncode == 0

    if sys.platform == "linux":
        found, stop = [], threading.Event()
        stop.set()
        raw = engkit.read(lines[1][1])
        engkit.live.replay(raw, "x", stop=stop, ready=lambda _: found.extend(own_sockets()))
        assert {kind for kind, *_ in found} == {socket.SOCK_STREAM, socket.SOCK_DGRAM}
        assert all(host == "127.0.0.1" or device == b"lo" for _, host, device in found), found
        assert not list(own_sockets())


if __name__ == "__main__":
    warnings.simplefilter("ignore", engkit.FindingWarning)
    globals()[sys.argv[1]]()
