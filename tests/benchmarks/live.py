"""Run ``engkit live --out`` on 16 channels at 30 kHz: ``live.py [MINUTES [RECIPE...]]``.

The source, the command and a reader of its results are three processes. All run where LSL can
reach nothing. It needs Linux, and 120 MB of disk for each minute.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).absolute().parents[1] / "host" / "live"))
from isolation import isolated

SFREQ, CHANNELS = 30_000.0, 16
# The targets: seconds of added latency, and megabytes that memory may grow after the first fifth.
LATENCY, GROWTH = 0.02, 20


def recording(recipe):
    from engkit.simulation import simulate_cuff, simulate_spikes

    options = {"sfreq": SFREQ, "n_channels": CHANNELS, "random_state": 0}
    if recipe.startswith("spikes"):
        return simulate_spikes(15, snr=(7, 12), rate=20, **options)[0]
    return simulate_cuff({"touch": 2.0}, n_episodes=8, **options)[0]


def source(recipe, minutes):
    import numpy as np

    import engkit.live
    from engkit.containers import lazy_raw

    raw = recording(recipe)
    data = raw.get_data()

    def repeated(rows, start, stop):
        return data.take(np.arange(start, stop), axis=1, mode="wrap")[rows]

    engkit.live.replay(lazy_raw(repeated, raw.info, round(60 * minutes * SFREQ)), "amp")


def megabytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def family(pid):
    """Return the process, and the one that checks its input's health."""
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds():
    """Return the time for which a virtual machine's host has withheld a core, on average."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def measure(recipe, minutes):
    import numpy as np
    from rig import Reader, command, spawn, until

    import engkit

    model = engkit.recipe(recipe).fit(recording(recipe))
    engkit.save(model, "model.skops", overwrite=True)
    flags = ["--duration", 60 * minutes + 1, "--out", "out", "--overwrite", "--no-report", "--json"]
    run = command("live", "model.skops", "--stream", "amp", "--wait", 300, *flags, log="log")
    results, status = Reader("amp-engkit"), Reader("amp-engkit-status")
    player = spawn(Path(__file__).absolute(), "--source", recipe, minutes)
    until(lambda: "ok" in status.words)
    pids, stolen = family(run.pid), stolen_seconds()
    memory, began, used = [], time.monotonic(), sum(map(processor_seconds, pids))
    while time.monotonic() < began + 60 * minutes:
        memory.append([megabytes(pid) for pid in pids])
        time.sleep(0.5)
    load = (sum(map(processor_seconds, pids)) - used) / (time.monotonic() - began)
    stolen = (stolen_seconds() - stolen) / (time.monotonic() - began)
    summary = json.loads(run.communicate()[0])
    player.wait()

    # A window's stamp is its end, and the model's delay counts from its start.
    window = model[-1].window if hasattr(model[-1], "decide") else 0.0
    real = np.array([not str(word).startswith("BAD_") for word in results.words])
    seen = (np.subtract(results.arrivals, results.stamps) + window - summary["delay"])[real]
    missing = round(60 * minutes * SFREQ) - engkit.read("out/received_raw.fif").n_times
    lost = missing + summary["lost_samples"] + summary["skipped_samples"]
    early, last = (np.median(part, axis=0) for part in np.array_split(memory, 10)[2::7])
    own, far = summary["latency"], np.percentile(seen, 99)
    print(
        f"| `{recipe}` | {minutes:g} | {summary['n_results']:,} | {lost} "
        f"| {early[0]:.0f}, {last[0]:.0f} | {early[1]:.0f}, {last[1]:.0f} "
        f"| {load:.0%} | {1e3 * summary['delay']:.0f} "
        f"| {1e3 * own['median']:.1f}, {1e3 * own['p99']:.1f}, {1e3 * own['max']:.0f} "
        f"| {1e3 * far:.1f} | {stolen:.1%} |",
        flush=True,
    )
    for finding in summary["findings"]:
        if finding["start"] != summary["duration"]:  # the source's own end
            print(f"{finding['kind']}: {finding['text']}", file=sys.stderr)
    return not lost and sum(last - early) < GROWTH and max(own["p99"], far) < LATENCY


def main(minutes="10", *recipes):
    print(
        "| model | minutes | results | samples lost | memory early, late (MB) | the checker's "
        "| of one core "
        "| model's delay (ms) | latency added: median, 99%, longest (ms) | at a reader, 99% (ms) |"
        " time taken by the host |"
        "\n|---|---|---|---|---|---|---|---|---|---|---|",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        met = [measure(recipe, float(minutes)) for recipe in recipes or ["cuff"]]
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if os.environ.get("ENGKIT_ISOLATED") != "1":
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        os.execv(sys.executable, isolated(sys.executable, Path(__file__).absolute(), *sys.argv[1:]))
    if sys.argv[1:2] == ["--source"]:
        source(sys.argv[2], float(sys.argv[3]))
    else:
        main(*sys.argv[1:])
