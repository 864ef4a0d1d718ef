import mne
import numpy as np
import pandas as pd
import pytest
from mne import decoding
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import engkit

X, Y = np.random.default_rng(0).standard_normal((20, 4, 400)), np.arange(20) % 2
INFO = mne.create_info(4, 200.0, "seeg")
BANDS = {"l_freq": 9, "h_freq": 12}, {"l_freq": 8, "h_freq": 13}


@pytest.mark.parametrize(
    "model",
    [
        decoding.CSP(2),
        decoding.SPoC(2),
        decoding.EMS(),
        decoding.SSD(INFO, *BANDS),
        decoding.Scaler(INFO),
        decoding.Scaler(scalings="median"),
        decoding.FilterEstimator(INFO, 5, 30),
        decoding.TemporalFilter(5, 30, 200.0),
        decoding.PSDEstimator(200.0),
        decoding.TimeFrequency([20, 30], 200.0, n_cycles=2),
        decoding.UnsupervisedSpatialFilter(PCA(2)),
        decoding.XdawnTransformer(),
        decoding.SlidingEstimator(LogisticRegression()),
        make_pipeline(decoding.Vectorizer(), decoding.LinearModel(LogisticRegression())),
    ],
    ids=lambda model: type(model).__name__,
)
def test_mnes_estimators(model, tmp_path):
    x = X[..., :3] if isinstance(model, decoding.SlidingEstimator) else X
    with mne.use_log_level("error"):
        engkit.save(model.fit(x.copy(), Y), tmp_path / "m.skops")
        method = "predict_proba" if hasattr(model, "predict_proba") else "transform"
        got, want = (
            getattr(m, method)(x.copy()) for m in (engkit.load(tmp_path / "m.skops"), model)
        )
    np.testing.assert_allclose(got, want)


def test_pandas_output_and_tables(tmp_path):
    union = make_union(engkit.make("time_features"), engkit.make("ar_features"))
    model = make_pipeline(union, StandardScaler()).set_output(transform="pandas").fit(X)
    model[-1].kept_ = [
        pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}, [5, 7]),
        pd.Series([1.5], name="s"),
    ]
    engkit.save(model, tmp_path / "m.skops")
    loaded = engkit.load(tmp_path / "m.skops")
    pd.testing.assert_frame_equal(loaded.transform(X), model.transform(X))
    pd.testing.assert_frame_equal(loaded[-1].kept_[0], model[-1].kept_[0])
    pd.testing.assert_series_equal(loaded[-1].kept_[1], model[-1].kept_[1])
