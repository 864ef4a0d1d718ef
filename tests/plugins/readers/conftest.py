import pickle

import numpy as np
import pytest


@pytest.fixture
def events():
    """Return a function that lists a Raw's annotations as (onset, duration, label)."""

    def listed(raw):
        return [
            (round(a["onset"] - raw.first_time, 5), round(a["duration"], 5), a["description"])
            for a in raw.annotations
        ]

    return listed


@pytest.fixture
def lazy():
    """Return a function that checks that a Raw is on disk, pickles and reads in any pieces."""

    def check(raw):
        assert not raw.preload
        whole = raw.get_data()
        copy = pickle.loads(pickle.dumps(raw))
        start, stop = raw.n_times // 3, raw.n_times - 2
        rows = sorted({len(whole) - 1, 0}, reverse=True)
        np.testing.assert_array_equal(copy.get_data(rows, start, stop), whole[rows, start:stop])
        return whole

    return check
