import numpy as np
import pytest

import engkit


def test_health_finds_hum_clipping_flat_channels_and_gaps(make_raw):
    noise = np.random.default_rng(0).standard_normal(20_000)
    hum = np.sin(2 * np.pi * 180 * np.arange(20_000) / 5000)
    gap = np.where(np.arange(20_000) == 5, np.nan, noise)
    raw = make_raw([noise, noise + hum, noise.clip(-2.5, 2.5), 0 * noise + 3, gap], 5000)
    found = {finding.channel: finding for finding in engkit.health.check(raw)}
    kinds = {"n1": "hum", "n2": "clipped", "n3": "flat", "n4": "dropouts"}
    assert {channel: finding.kind for channel, finding in found.items()} == kinds
    assert found["n2"].size == pytest.approx(1.24, abs=0.2)
