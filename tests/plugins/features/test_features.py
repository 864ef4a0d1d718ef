"""Each feature against a plain loop over one window."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, stats
from sklearn.pipeline import make_union

from engkit import make

SFREQ = 10_000


def windows(seed=0, n=256):
    noise = np.random.default_rng(seed).exponential(size=(3, 2, n)) - 1
    return 1e-6 * signal.lfilter([1], [1, -1.2, 0.7], noise)


def agree(stage, naive, x, rtol=1e-9):
    expected = [np.concatenate([np.atleast_1d(naive(channel)) for channel in w]) for w in x]
    np.testing.assert_allclose(stage.fit_transform(x), expected, rtol=rtol)


def ar(x, order):
    rows = [x[n - order : n + 1][::-1] for n in range(order, len(x))]
    rows = np.array(rows + [row[::-1] for row in rows])
    return -np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]


def correlation(x, lags):
    x = x - x.mean()
    return [sum(x[n] * x[n + lag] for n in range(len(x) - lag)) / len(x) for lag in range(lags)]


TIME = {
    "mav": lambda x: sum(abs(v) for v in x) / len(x),
    "var": lambda x: sum((v - x.mean()) ** 2 for v in x) / (len(x) - 1),
    "wl": lambda x: sum(abs(x[i] - x[i - 1]) for i in range(1, len(x))) / (len(x) - 1),
    "dft": lambda x: np.mean(np.abs(np.fft.fft(x)) ** 2),
    "rms": lambda x: (sum(v * v for v in x) / len(x)) ** 0.5,
    "zc": lambda x: sum(x[i] * x[i - 1] < 0 for i in range(1, len(x))),
    "ssc": lambda x: sum((x[i] - x[i - 1]) * (x[i] - x[i + 1]) > 0 for i in range(1, len(x) - 1)),
}


@given(seed=st.integers(0, 99), n=st.integers(3, 100), name=st.sampled_from(list(TIME)))
def test_time_features(seed, n, name):
    agree(make("time_features", features=name), TIME[name], windows(seed, n))


def test_logarithms_names_and_order():
    stage = make("time_features", features=["WL", "zc"], log=True)
    agree(stage, lambda x: [np.log(TIME["wl"](x)), np.log(1 + TIME["zc"](x))], windows())
    names = ["log_wl_ch0", "log_zc_ch0", "log_wl_ch1", "log_zc_ch1"]
    assert list(stage.get_feature_names_out()) == names
    assert np.isfinite(stage.transform(np.zeros((1, 2, 50)))).all()


def test_the_deadband_ignores_small_steps():
    x = np.array([[[1, -1, 1, -1, 10, -10, 10, -10.0]]])
    stage = make("time_features", features=["zc", "ssc"], deadband=1.0)
    assert stage.fit_transform(x).tolist() == [[4, 4]]


@given(seed=st.integers(0, 99), order=st.integers(1, 8), n=st.integers(20, 200))
def test_ar_is_forward_backward_least_squares(seed, order, n):
    agree(make("ar_features", order=order), lambda x: ar(x, order), windows(seed, n), 1e-6)


def test_ar_recovers_a_known_process():
    x = signal.lfilter([1], [1, -1.2, 0.7], np.random.default_rng(0).standard_normal(50_000))
    out = make("ar_features", order=2).fit_transform(x[None, None])
    np.testing.assert_allclose(out, [[-1.2, 0.7]], atol=0.01)


def test_the_cepstrum_is_that_of_the_models_spectrum():
    def naive(x):
        return -2 * np.fft.irfft(np.log(np.abs(np.fft.rfft([1, *ar(x, 5)], 4096))))[1:6]

    agree(make("cepstral_features", order=5), naive, windows(), 1e-6)


def test_hos():
    def naive(x):
        c = x - x.mean()
        third = [np.mean([c[n] * c[n + lag] ** 2 for n in range(256 - lag)]) for lag in range(6)]
        second = linalg.svdvals(linalg.toeplitz(correlation(x, 6)))
        return [second[0] - second[-1], linalg.svdvals(linalg.toeplitz(third))[0]]

    agree(make("hos_features", order=6), naive, windows())


@given(seed=st.integers(0, 99))
def test_the_five_autocorrelation_factors(seed):
    def naive(x):
        r = correlation(x, 40)
        zero = next(k for k in range(39) if r[k] < 0)
        low = next(k for k in range(zero, 39) if r[k] < 0 and r[k + 1] > r[k])
        high = next(k for k in range(low + 1, 39) if r[k + 1] <= r[k])
        crossing = zero - 1 + r[zero - 1] / (r[zero - 1] - r[zero])
        return [crossing / SFREQ, low / SFREQ, r[low], high / SFREQ, r[high]]

    agree(make("acorr_features", sfreq=SFREQ), naive, windows(seed, 128), 1e-7)


def test_wden():
    x = windows()[:, :1]
    levels = [pywt.wavedec(window[0], "sym7", level=3) for window in x]
    sigma = [1.4826 * np.median(np.abs([each[k] for each in levels])) for k in (1, 2, 3)]

    def naive(window):
        coarse, *details = pywt.wavedec(window, "sym7", level=3)
        limits = np.array(sigma) * (0.3936 + 0.1829 * 8)
        kept = [pywt.threshold(d, limit, "hard") for d, limit in zip(details, limits, strict=True)]
        return np.abs(pywt.waverec([coarse, *kept], "sym7")).mean()

    agree(make("wden_features", level=3), naive, x)


def test_band_power_sums_the_periodogram():
    def naive(x):
        f, density = signal.periodogram(x, SFREQ, ("tukey", 0.1))
        bands = ((500, 1000), (1000, 2000), (2000, 4000))
        return [np.log(density[(f >= a) & (f < b)].sum() * f[1]) for a, b in bands]

    stage = make("band_power_features", low=500, high=4000, n_bands=3, sfreq=SFREQ)
    agree(stage, naive, windows(n=200))
    assert stage.get_feature_names_out()[0] == "power_500-1000Hz_ch0"
    assert stage.set_params(sfreq=5000).fit(windows()).edges_[-1] == pytest.approx(2375)


def test_a_users_function_in_each_style():
    agree(make("function_features", func=stats.kurtosis), stats.kurtosis, windows())
    agree(make("function_features", func=lambda x: x.max(-1)), max, windows())
    stage = make("function_features", func=lambda x: [min(x), max(x)], vectorized=False, name="end")
    agree(stage, lambda x: [x.min(), x.max()], windows())
    assert list(stage.get_feature_names_out()[:2]) == ["end0_ch0", "end1_ch0"]
    with pytest.raises(ValueError, match="vectorized=False"):
        make("function_features", func=lambda x: x.max()).fit(windows())


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        *((name, name.lower()) for name in ("MAV", "VAR", "WL", "DFT", "WDEN", "HOS2", "HOS3")),
        ("AR", "ar1 ar2 ar3 ar4"),
        ("CEPS", "ceps1 ceps2 ceps3 ceps4"),
        ("ACORR", "acorr_min_value"),
        ("MULTI1", "mav wl"),
        ("MULTI2", "mav var wl"),
        ("MULTI3", "mav var wl dft"),
        ("multi4", "mav wl hos3"),
    ],
)
def test_the_papers_sets(name, columns):
    others = [make(f"{n}_features") for n in ("wden", "hos", "ar", "cepstral")]
    union = make_union(
        make("time_features", features=list(TIME)),
        make("acorr_features", sfreq=SFREQ),
        *others,
        verbose_feature_names_out=False,
    )
    everything = union.set_output(transform="pandas").fit_transform(windows())
    stage = make("cuff_features", name=name, sfreq=SFREQ)
    wanted = [f"{column}_ch{i}" for i in (0, 1) for column in columns.split()]
    np.testing.assert_allclose(stage.fit_transform(windows()), everything[wanted])
    assert list(stage.get_feature_names_out()) == wanted


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"'mav'.*got 'mva'"):
        make("time_features", features=["mva"]).fit(windows())
    with pytest.raises(ValueError, match=r"\(windows, channels, times\)"):
        make("time_features").fit(windows()[0])
    with pytest.raises(ValueError, match="too short"):
        make("ar_features").fit(windows(n=8))
    with pytest.raises(ValueError, match="sampling rate"):
        make("acorr_features").fit(windows())


def test_burstiness_compares_the_parts_of_a_window_within_the_bank():
    t = np.arange(2000) / 20_000
    gains = np.array([[1, 1, 1, 1], [1, 3, 1, 1], [1, 2, 4, 2]])
    x = gains.repeat(500, axis=1) * np.sin(2 * np.pi * 1500 * t) + 5 * np.sin(2 * np.pi * 100 * t)
    stage = make("band_power_features", burst_parts=4, sfreq=20_000).fit(x[:, None])
    assert stage.get_feature_names_out()[-1] == "burstiness_ch0"
    power = gains**2 * [0.875, 1, 1, 0.875]  # the taper takes an eighth from each end part
    expected = np.log(power.mean(axis=1)) - np.log(power).mean(axis=1)
    np.testing.assert_allclose(stage.transform(1e-6 * x[:, None])[:, -1], expected, atol=0.02)
    assert stage.transform(0 * x[:, None])[0, -1] == 0
