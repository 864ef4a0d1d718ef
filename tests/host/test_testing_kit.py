"""Each check fails on a stage that is broken on purpose."""

import mne
import numpy as np
import pytest
from scipy.signal import dlti
from sklearn.base import BaseEstimator, TransformerMixin

from engkit.base import FeatureStage, Reach, SignalStage, Smoother
from engkit.testing import _runner, check_stage, checks_for


class Sound(SignalStage):
    def __init__(self, gain=2.0, picks=None):
        self.gain = gain
        self.picks = picks

    def reach(self):
        return Reach(past=1)

    def apply(self, x):
        return self.gain * np.diff(x, prepend=x[:, :1])


class Unseeded(Sound):
    def learn(self, excerpts):
        self.factor_ = np.random.default_rng().uniform(1, 2)

    def apply(self, x):
        return self.factor_ * x


class RewritesParameter(Sound):
    def learn(self, excerpts):
        self.gain = 3.0


class ForgetsWhenPickled(Sound):
    def __getstate__(self):
        return {**super().__getstate__(), "gain": 1.0}


class KeepsAnObject(Sound):
    def learn(self, excerpts):
        self.system_ = dlti([1.0], [1.0])


class FitsItself(Sound):
    def transform(self, X):
        return Sound.transform(self.fit(X), X)


class WritesToInput(Sound):
    def transform(self, X):
        X[0][0, :5] = 0.0
        return super().transform(X)


class ReturnsInput(Sound):
    def transform(self, X):
        return X


class WorksInInit(Sound):
    def __init__(self, gain=2.0, picks=None):
        super().__init__(gain, picks)
        self.cache = {}


class OtherAnswerForArrays(Sound):
    def transform(self, X):
        return -super().transform(X) if isinstance(X, np.ndarray) else super().transform(X)


class ShiftsAnnotations(Sound):
    def transform(self, X):
        out = super().transform(X)
        return [raw.set_annotations(raw.annotations, emit_warning=False) for raw in out]


class LosesTheDate(Sound):
    def transform(self, X):
        return [raw.set_meas_date(None) for raw in super().transform(X)]


class FiltersTheTrigger(Sound):
    def __init__(self, gain=2.0, picks=("seeg", "stim")):
        super().__init__(gain, picks)


class AbsoluteThreshold(Sound):
    def apply(self, x):
        return np.clip(x, -1.0, 1.0)


class ByPosition(Sound):
    def rows_in(self, ch_names):
        return list(range(len(self.ch_names_)))


class UnderstatesReach(Sound):
    def reach(self):
        return Reach()


class UnderstatesDelay(Sound):
    delay_ = 0.0

    def reach(self):
        return Reach(past=1, future=300)


class LearnsFromAll(Sound):
    def learn_signals(self, signals, y):
        self.scale_ = np.nanstd(signals[0].read(check=False))

    def apply(self, x):
        return x / self.scale_


class ForgetsDropouts(Sound):
    def transform(self, X):
        return super().transform(X).set_annotations(X.annotations)


class CrossesJoins(Sound):
    def transform(self, X):
        return super().transform(X.copy().set_annotations(None))


class Feature(FeatureStage):
    def feature_names(self):
        return ["size"]

    def compute(self, x):
        return x.std(axis=-1)


class InfiniteWhenFlat(Feature):
    def compute(self, x):
        return np.where(x.std(axis=-1) > 0, 1.0, np.inf)


class LooksAtOtherWindows(Feature):
    def compute(self, x):
        return x.std(axis=-1) / x.std()


class PeeksAhead(Smoother):
    def reach(self):
        return Reach()

    def apply(self, run):
        return np.append(run.labels[1:], run.labels[-1])


BROKEN = [
    (Unseeded, "check_clone", "another result"),
    (RewritesParameter, "check_parameters", "gain"),
    (ForgetsWhenPickled, "check_pickling", "after pickling"),
    (KeepsAnObject, "check_saving", "system_"),
    (FitsItself, "check_unfitted_error", "NotFittedError"),
    (WritesToInput, "check_input_unchanged", "changed its input"),
    (ReturnsInput, "check_input_unchanged", "shares"),
    (WorksInInit, "check_scikit_learn", "cache"),
    (OtherAnswerForArrays, "check_containers_agree", "array"),
    (LooksAtOtherWindows, "check_containers_agree", "other windows"),
    (ShiftsAnnotations, "check_first_samp", "Annotations"),
    (LosesTheDate, "check_first_samp", "meas_date"),
    (FiltersTheTrigger, "check_passes_through", "were changed"),
    (AbsoluteThreshold, "check_unit_invariance", "unit"),
    (FitsItself, "check_mismatches_raise", "Another rate"),
    (ByPosition, "check_channel_order", "position"),
    (InfiniteWhenFlat, "check_feature_names", "flat"),
    (LearnsFromAll, "check_bad_time", "artefact"),
    (ForgetsDropouts, "check_dropouts", "not left out"),
    (CrossesJoins, "check_joins", "join"),
    (UnderstatesReach, "check_streaming", "differs"),
    (UnderstatesDelay, "check_streaming", "later"),
    (PeeksAhead, "check_streaming", "differs"),
]


@pytest.mark.filterwarnings("ignore:ByPosition leaves")
@pytest.mark.parametrize(("cls", "name", "message"), BROKEN)
def test_the_check_fails(cls, name, message):
    with pytest.raises(AssertionError, match=message):
        checks_for(cls)[name](cls())


def test_every_check_has_a_broken_stage():
    assert {name for _, name, _ in BROKEN} == {check.__name__ for check in _runner._CHECKS}


@pytest.mark.parametrize("cls", [Sound, Feature])
def test_a_sound_stage_passes(cls):
    assert check_stage(cls()) is None


def test_check_stage_names_what_failed_and_exemptions_need_a_reason():
    stage = UnderstatesReach()
    with pytest.raises(AssertionError, match="check_streaming"):
        check_stage(stage)
    stage.check_exemptions = {"check_streaming": "It is for offline use."}
    assert "check_streaming" not in checks_for(stage)
    stage.check_exemptions = {"check_streaming": ""}
    with pytest.raises(ValueError, match="no reason"):
        checks_for(stage)


def test_a_plain_estimator_over_raw_is_held_to_the_signal_checks():
    class Plain(TransformerMixin, BaseEstimator):
        def fit(self, X, y=None):
            return self

        def transform(self, X):
            return mne.io.RawArray(X.get_data(), X.info, verbose=False)

    assert "check_first_samp" in checks_for(Plain())
