"""A job. The command line reads this module at every start, so its work imports late."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import engkit
from engkit.jobs import Job, Option, Recordings


class ActivityJob(Job):
    """Measure each channel's activity over time."""

    demos: ClassVar[Mapping[str, str]] = {"activity": "a cuff during four touches"}

    def run(
        self,
        model: None,
        recordings: Recordings,
        *,
        window: Annotated[float, Option("The seconds that each value averages.", "S")] = 0.1,
    ) -> "engkit.Result":
        """Return the root mean square of each window."""
        import pandas as pd

        from engkit.jobs import Table, Trace

        rows = []
        for name, raw in zip(recordings.names, recordings, strict=True):
            signal = engkit.base.nerve_channels(raw)
            size, step = engkit.base.window_samples(window, 0.0, raw.info["sfreq"])
            for start in engkit.containers.window_starts(signal, size, step):
                levels = zip(
                    signal.ch_names, signal.read(start, start + size).std(axis=1), strict=True
                )
                rows += [(name, channel, start / raw.info["sfreq"], rms) for channel, rms in levels]
        if not rows:
            raise ValueError(f"No recording has {window:g} s of usable signal. Shorten --window.")
        table = pd.DataFrame(rows, columns=["recording", "channel", "time", "rms"])
        peaks = table.loc[table.groupby(["recording", "channel"])["rms"].idxmax()]
        top = table.loc[table["rms"].idxmax()]
        return engkit.Result(
            f"The activity peaks on {top['channel']} at {top['time']:g} s.",
            summary={"peaks": peaks.to_dict("records")},
            parts=[
                Table(list(table), [[*row[:3], f"{row[3]:.3g}"] for row in peaks.to_numpy()]),
                Trace(recordings.names[0], recordings[0]),
            ],
            files={"activity.csv": table},
        )

    def simulate(self, demo: str) -> tuple[list[Any], dict[str, Any]]:
        """Return the demo's recordings, and its options for `run`."""
        return engkit.simulation.simulate_cuff({"touch": 4.0}, n_episodes=4, random_state=0), {}
