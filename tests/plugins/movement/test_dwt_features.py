import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from engkit_plugins.movement import DWTFeatures

WINDOWS = np.random.default_rng(0).standard_normal((4, 3, 128))


def by_the_paper(x, feature):
    scales = pywt.wavedec(x, "db4", level=3)
    if feature == "svd":
        C = np.array([np.pad(c, (0, len(scales[-1]) - len(c))) for c in scales])
        return np.sqrt(np.linalg.eigvalsh(C.T @ C)[::-1][:4])
    formula = {
        "mav": lambda c: sum(abs(c)) / len(c),
        "energy": lambda c: sum(c**2) / 2,
        "max": lambda c: max(abs(c)),
    }
    return [formula[feature](c) for c in scales]


@pytest.mark.parametrize("feature", ["mav", "energy", "max", "svd"])
def test_three_channels_give_the_papers_twelve_values(feature):
    expected = [np.concatenate([by_the_paper(x, feature) for x in window]) for window in WINDOWS]
    table = DWTFeatures(feature).fit_transform(WINDOWS)
    assert table.shape == (4, 12)
    assert_allclose(table, expected)


def test_names_follow_the_columns():
    stage = DWTFeatures(["max", "svd"]).fit(WINDOWS)
    columns = dict(zip(stage.get_feature_names_out(), stage.transform(WINDOWS)[0], strict=True))
    assert columns["dwt_max_a3_ch1"] == pytest.approx(by_the_paper(WINDOWS[0, 1], "max")[0])
    assert columns["dwt_max_d1_ch0"] == pytest.approx(by_the_paper(WINDOWS[0, 0], "max")[3])
    assert columns["dwt_svd_2_ch2"] == pytest.approx(by_the_paper(WINDOWS[0, 2], "svd")[1])


@given(st.integers(7, 40), st.integers(0, 99))
def test_an_orthogonal_transform_keeps_the_energy(eighths, seed):
    x = np.random.default_rng(seed).standard_normal((1, 1, 8 * eighths))
    stage = DWTFeatures(["energy", "svd"], mode="periodization")
    energy, singular = stage.fit_transform(x).reshape(2, 4)
    assert_allclose([2 * energy.sum(), np.sum(singular**2)], np.sum(x**2))


def test_too_short_a_window_is_refused():
    stage = DWTFeatures().fit(WINDOWS[..., :56])
    assert stage.transform(WINDOWS[..., :56]).shape == (4, 12)
    for call in (stage.transform, stage.fit):
        with pytest.raises(ValueError, match=r"too short.*55 samples.*at least 56"):
            call(WINDOWS[..., :55])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("features", "mean"),
        ("features", []),
        ("features", ["svd", "svd"]),
        ("wavelet", "cgau1"),
        ("level", 0),
        ("mode", "wrap"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        DWTFeatures(**{name: value}).fit(WINDOWS)
