"""Look at every recording and nerve channel."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sklearn.base import BaseEstimator

from engkit.base._channels import resolve_picks
from engkit.containers import Finding, Raw, RawLike, Signal, _screening, unwrap
from engkit.health._ecg import ecg_findings, heartbeat_of
from engkit.health._harm import harmless
from engkit.health._heartbeat import Heartbeat
from engkit.health._levels import level_findings
from engkit.health._lines import line_findings
from engkit.health._survey import survey

# The values of a recording that a job looks at, spread over its length.
_JOB_VALUES = 2**23
# A job says once what this many channels of a recording share.
_MANY_CHANNELS = 3


def _nerves(signal: Signal) -> Signal:
    if signal.windowed or signal.sfreq is None:
        raise ValueError(
            f"check takes a Raw or a list of them; got {type(signal.container).__name__}. "
            "mne.io.RawArray makes a Raw of an array."
        )
    return signal.select(map(signal.all_names.index, resolve_picks(signal, None, signal.bads)))


def _damage(signal: Signal) -> list[Finding]:
    """Return the gate's findings: dropouts, NaN, and contacts that die."""
    return _screening.findings(signal._damage(), signal._marks(), signal.ch_names, signal.sfreq)


def _examine(signal: Signal, most_values: int | None) -> tuple[list[Finding], Heartbeat | None]:
    """Return what is wrong within the usable stretches, and the heartbeat."""
    if not signal.good_stretches():  # one channel of NaN must not hide the state of the others
        signal = signal.select(r for r in signal.rows if signal.select([r]).good_stretches())
    if not signal.rows or not len((found := survey(signal, most_values)).spans):
        return [], None
    heart = heartbeat_of(signal)
    kinds = level_findings(signal, found), line_findings(signal, found), ecg_findings(signal, heart)
    return [finding for kind in kinds for finding in kind], heart


def check(
    recordings: RawLike | Sequence[RawLike], names: Sequence[str] | None = None
) -> list[Finding]:
    """Return what is wrong with the recordings, each with its place, size and remedy.

    Every good nerve channel is read from start to end, a bounded piece at a time. ``BAD`` time is
    skipped, and the heartbeat is sought in 20 seconds.

    Parameters
    ----------
    recordings : Raw or list of Raw
        Unfiltered.
    names : list of str, optional
        What to call each. By default its description, or its position in a list.

    Returns
    -------
    list of Finding
        Of the kinds flat, noisy, clipped, dropout, missing, hum, line and ECG. It is empty for
        sound recordings.
    """
    signals = [_nerves(signal) for signal in unwrap(recordings)]
    if names is None:
        names = [signal.container.info["description"] for signal in signals]
        if len(signals) > 1 and (len(set(names)) < len(names) or not all(names)):
            names = [f"{name or 'recording'} {index}" for index, name in enumerate(names)]
    if isinstance(names, str) or len(names) != len(signals):
        raise ValueError(f"names must be a list of {len(signals)}, one for each recording.")
    return [
        replace(finding, recording=name)
        for signal, name in zip(signals, names, strict=True)
        for finding in [*_damage(signal), *_examine(signal, None)[0]]
    ]


def _merged(findings: list[Finding], recording: str) -> list[Finding]:
    kinds, out = defaultdict(list), []
    for finding in findings:
        kinds[finding.kind].append(replace(finding, recording=recording))
    for group in kinds.values():
        if len(group) >= _MANY_CHANNELS:
            worst = max(group, key=lambda finding: finding.size or 0)
            others = [finding.channel for finding in group if finding is not worst]
            group = [replace(worst, text=f"{worst.text} Channels {others} have it too.")]
        out += group
    return out


def check_for_job(
    raws: Sequence[Raw], names: Sequence[str], model: BaseEstimator | None
) -> tuple[list[Finding], list[Finding]]:
    """Return the findings that a job warns of, and those that its model makes harmless.

    A long recording is sampled. Dropouts are left to a model's stages, which tell of them anyway.
    """
    serious, excused = [], []
    for raw, name in zip(raws, names, strict=True):
        try:
            signal = _nerves(unwrap(raw)[0])
            found, heart = _examine(signal, _JOB_VALUES)
            found = [*(_damage(signal) if model is None else ()), *found]
            benign = harmless(found, signal, heart, model)
        except Exception as error:  # the job's own result is worth more than its check
            text = f"Its health could not be checked: {str(error).rstrip('.')}."
            found, benign = [Finding("unchecked", text, "Look at its traces.")], []
        serious += _merged([finding for finding in found if finding not in benign], name)
        excused += _merged(benign, name)
    return serious, excused
