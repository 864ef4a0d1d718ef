"""Refuse a simulation that would take minutes or gigabytes."""

from engkit.base import require_number

# Samples of all channels together: 2 GB.
_MOST_VALUES = 2**28
MOST_CHANNELS, MOST_UNITS, MOST_EPISODES = 4096, 1000, 100_000


def require_room(n_channels: int, n_times: float, remedy: str) -> None:
    """Raise if a recording is too large. ``remedy`` names the parameters that size it."""
    require_number("The number of channels", n_channels, at_most=MOST_CHANNELS)
    require_values(n_channels * float(n_times), remedy)


def require_values(count: float, remedy: str) -> None:
    """Raise if a recording, or the waveforms that go into it, would have too many samples."""
    if count > _MOST_VALUES:
        raise ValueError(
            f"The number of samples to simulate would be {count:.3g}, and the most is "
            f"{_MOST_VALUES:.3g}. Lower {remedy}."
        )
