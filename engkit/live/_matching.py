"""Bring a stream's channels to a model: check the rate, find the names, convert the units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import named_steps
from engkit.base._channels import same_rate
from engkit.containers import Finding
from engkit.containers._signal import NERVE_TYPES
from engkit.reading._units import is_unknown, volts_per

# Units are a thousand times apart, and no preparation changes by this much.
_WRONG_UNIT = 100.0
# The samples from which a size is known far better than that.
_ENOUGH = 16
# MNE-LSL writes a voltage's unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


@dataclass(frozen=True)
class Description:
    """What a stream says of itself. A label or a unit that it does not give is empty."""

    name: str
    sfreq: float
    labels: tuple[str, ...]
    units: tuple[str, ...]
    numeric: bool = True

    @classmethod
    def of(cls, info: Any) -> Self:
        """Return the description in a full ``pylsl.StreamInfo``."""
        labels, units, channel = [], [], info.desc().child("channels").child("channel")
        while not channel.empty():
            labels.append((channel.child_value("label") or channel.child_value("name")).strip())
            units.append(channel.child_value("unit").strip())
            channel = channel.next_sibling("channel")
        if len(labels) != info.channel_count():
            labels = units = [""] * info.channel_count()
        numeric = info.channel_format() != 3  # LSL's code for text
        return cls(info.name(), info.nominal_srate(), tuple(labels), tuple(units), numeric)


def channels_read(model: BaseEstimator) -> list[str]:
    """Return the channels of training that some step of a fitted model reads, in their order."""
    steps = [step for _, step in named_steps(model)]
    read = {name for step in steps for name in getattr(step, "ch_names_", [])}
    return [name for name in getattr(steps[0], "ch_names_in_", []) if name in read]


class Match:
    """How a stream's channels become a model's. Raises, with the remedy, if they cannot.

    Attributes
    ----------
    names : list of str
        The channels that the model reads, in the order of training.
    rows : list of int
        Where they are in the stream.
    good : list of int
        Those of ``names`` that the model does not do without.
    info : mne.Info
        Every channel of the stream, under the model's names. Those new to it have the type misc.
    findings : list of Finding
        What had to be assumed.
    """

    def __init__(
        self,
        model: BaseEstimator,
        source: Description,
        rename: Mapping[str, str],
        unit: str | None,
        gain: float | None,
        bads: Sequence[str] = (),
    ) -> None:
        steps = [step for _, step in named_steps(model)]
        first, self.source, self.findings = steps[0], source, list[Finding]()
        types = dict(zip(first.ch_names_in_, first.ch_types_in_, strict=True))
        self.names = channels_read(model)
        self._require_rate(next(filter(None, (getattr(s, "sfreq_", None) for s in steps)), None))
        labels = self._labels(list(types), rename, getattr(first, "named_channels_", True))
        self.rows = [labels.index(name) for name in self.names]
        labels = [n if labels.index(n) == i else f"{n}-{i}" for i, n in enumerate(labels)]
        kinds = [types.get(name, "misc") for name in labels]
        self.info = mne.create_info(labels, source.sfreq, kinds, verbose=False)
        self.info["description"] = source.name
        self.info["bads"] = [name for name in labels if name in bads]
        left_out = [*bads, *(name for step in steps for name in getattr(step, "left_out_", []))]
        self.good = [row for row, name in enumerate(self.names) if name not in left_out]
        nerves = [row for row, kind in enumerate(kinds) if kind in NERVE_TYPES] or self.rows
        self._scale = np.ones((len(labels), 1))
        for row, stated in enumerate(source.units):
            stated = (unit if row in nerves else None) or _POWERS.get(stated, stated)
            self._scale[row] = (volts_per(stated) or 1.0) * (gain if gain and row in nerves else 1)
            if row in nerves and not volts_per(stated) and not gain:
                self.info["chs"][row]["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
                if row in self.rows and kinds[row] != "misc" and not is_unknown(stated):
                    raise ValueError(
                        f"The stream gives channel {labels[row]!r} in {stated!r}, which is no "
                        "voltage. Give its true unit with --unit, or choose another with --rename."
                    )
        self._levels = getattr(first, "levels_", None)
        self._judged = [row for row in self.good if self.names[row] in first.ch_names_]
        self._first = np.empty((len(self._judged), 0))
        self._scaled_by_user = unit is not None or gain is not None
        self._doubt: Literal["start", "return", "wrong"] | None = "start"

    def convert(self, data: np.ndarray) -> np.ndarray:
        """Return samples ``(times, channels)`` as ``(channels, times)`` in the model's unit."""
        return np.multiply(data.T, self._scale, order="C")

    def check_again(self) -> None:
        """Have `check_size` judge a source that has come back."""
        self._doubt = self._doubt or "return"

    def check_size(self, chunk: np.ndarray) -> bool:
        """Return whether a signal, in the model's rows, may be in the model's unit.

        A first signal that is not raises. That of a source which has come back gives a warning, and
        is judged chunk by chunk until it is right.
        """
        if not self._levels or not self._doubt:
            return True
        self._first = np.concatenate([self._first, chunk[self._judged]], axis=1)
        if self._first.shape[1] < _ENOUGH:
            return self._doubt != "wrong"
        level, self._first = float(np.abs(np.diff(self._first)).mean()), self._first[:, :0]
        if not 0 < level < math.inf:
            return self._doubt != "wrong"
        least, most = self._levels
        if least / _WRONG_UNIT < level < most * _WRONG_UNIT:
            self._doubt = None
        elif self._doubt != "wrong":
            self._object(level / math.sqrt(least * most))
        return self._doubt != "wrong"

    def _object(self, ratio: float) -> None:
        text = f"The stream's signal is {ratio:.2g} times as large as in training."
        if self._doubt == "return":
            self._doubt = "wrong"
            remedy = "Until its unit and gain are restored, there is no result."
        elif self._scaled_by_user:
            self._levels, remedy = None, "Check --unit and --gain."
        else:
            stated = self.source.units[self.rows[0]]
            says = f"It gives the unit {stated!r}." if stated else "It gives no unit."
            remedy = "Give its unit and gain, as in --unit uV --gain 0.195 for counts of 0.195 µV."
            if ratio < 1:
                remedy = (
                    "If the training files had no unit, --unit V takes the numbers as they come."
                )
            raise ValueError(f"{text} {says} {remedy}")
        Finding("unit", text, remedy, size=ratio, unit="times").warn()

    def _require_rate(self, trained: float | None) -> None:
        name, sfreq = self.source.name, self.source.sfreq
        if not self.source.numeric:
            raise ValueError(f"The stream {name!r} holds text. Name the amplifier's signal stream.")
        if not sfreq > 0:
            raise ValueError(
                f"The stream {name!r} states no sampling rate. Name the amplifier's signal stream, "
                "or give its outlet a nominal rate."
            )
        if trained and not same_rate(sfreq, trained):
            raise ValueError(
                f"The model was fitted at {trained:g} Hz, but the stream {name!r} has {sfreq:g} "
                f"Hz. Set the amplifier to {trained:g} Hz, or fit again on a recording at its rate."
            )

    def _labels(self, trained: list[str], rename: Mapping[str, str], named: bool) -> list[str]:
        """Return the stream's labels, among which are all of the model's."""
        labels = [label or f"ch{row}" for row, label in enumerate(self.source.labels)]
        if unknown := [name for name in rename if name not in labels]:
            raise ValueError(f"--rename names {unknown}, but the stream's channels are {labels}.")
        unlabelled = not any(self.source.labels)
        if not rename and (unlabelled or not named):
            for names in (trained, self.names):
                if len(names) == len(labels):
                    if len(names) > 1 and named:
                        text = f"The stream has no channel labels, so they are taken as {names}."
                        remedy = "If the order differs, give --rename ch0=NAME for each."
                        self.findings.append(Finding("no labels", text, remedy))
                    return names
            raise ValueError(
                f"The model reads {len(self.names)} channels, {self.names}, and the stream has "
                f"{len(labels)} that cannot be told by name. Say which is which, as in "
                f"--rename '{labels[0]}={self.names[0]}'."
            )
        given = [rename.get(label, label) for label in labels]
        folded = {name.casefold(): name for name in trained if name not in given}
        given = [name if name in trained else folded.get(name.casefold(), name) for name in given]
        if missing := [name for name in self.names if name not in given]:
            pairs = zip(labels, given, strict=True)
            spare = next((old for old, new in pairs if new not in trained), "OLD")
            raise ValueError(
                f"The model reads the channels {missing}, which are not among the stream's, "
                f"{given}. Give each its name in training, as in --rename '{spare}={missing[0]}'."
            )
        if twice := [name for name in self.names if given.count(name) > 1]:
            raise ValueError(
                f"Several of the stream's channels are named {twice[0]!r}. Give each its own label."
            )
        return given
