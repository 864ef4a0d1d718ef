"""Trials in an array of three dimensions."""

from engkit.reading import ReadOptions

# With time last, trials come first by custom, unless the next axis is this many times as long.
_FAR_MORE = 4


def trial_axes(
    shape: tuple[int, ...], options: ReadOptions, notes: list[str], n_names: int = 0
) -> tuple[int, int, int]:
    """Return the axes of trials, channels and time. ``n_names`` counts the channels' names."""
    given = None if options.trial_axis is None else options.trial_axis % 3
    time = max((axis for axis in (2, 1, 0) if axis != given), key=shape.__getitem__)
    first, second = (axis for axis in range(3) if axis != time)
    named = [axis for axis in (first, second) if shape[axis] == (n_names or 1)]
    if given is not None:
        trials = given
    elif len(named) == 1:
        trials = first + second - named[0]
    else:
        customary = time == 2 and shape[second] < _FAR_MORE * shape[first]
        trials = first if customary or shape[first] > shape[second] else second
        other = first + second - trials
        notes.append(
            f"its {'×'.join(map(str, shape))} array was read as {shape[trials]} trials of "
            f"{shape[other]} channels. trial_axis={trials} (--trial-axis) confirms that, and "
            f"trial_axis={other} swaps them."
        )
    return trials, first + second - trials, time
