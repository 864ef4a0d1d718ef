"""What a channel's name says that it is."""

import re

from engkit.reading._units import is_unit, is_unknown, plain, seconds_per, volts_per

_SECONDS = r"[mun]?s|[mun]?secs?|(milli|micro|nano)?seconds?"
_TIME = re.compile(
    r"(t|times?|time ?(stamps?|points?|axis|series)|elapsed( time)?|zeit|temps|tiempo|tempo)"
    rf"(( in)? ?(?P<unit>{_SECONDS}))?|(?P<bare>ms|secs?|seconds?)"
)
# These are times only if their values advance: "reaction time" is none.
_PERHAPS_TIME = re.compile(
    rf"((.+ )?(times?|time ?stamps?)( .+?|\d+)??|x( value| axis)?( \d+)?)( (?P<unit>{_SECONDS}))?"
)
_LABEL = re.compile(
    r"(labels?|class(es)?|gestures?|movement|condition|annotations?|comments?|trial type)"
    r"( ?(id|\d+))?"
)
_SURE_TRIGGER = re.compile(r"(triggers?|ttl|status|events?|markers?|sti)( ?(id|code|channel|\d+))?")
_TRIGGER = re.compile(
    r"(.+ )?(trig|triggers?|ttl)( .+|\d+)?"
    r"|(stimuli|events?|markers?|status)( ?(id|code|channel|\d+))?"
    r"|(.+ )?(?<!pre )(?<!post )(?<!no )(stim|stimulus|stimulator|stimulation|sync)"
    r"( ?(id|code|channel|marker|monitor|mon|pulses?|in|out|output|on|signal|current|[mu]?[av]))?"
    r"( ?\d+)?"
)
_DIGITAL = re.compile(r"(.+ )?(digital|dig ?(in|out)|din|dout|dio|gpio)( .+|\d+)?")
_NUMBERED = r"( ?(index|idx|id|no|nr|num|number|count|name))?"
COUNTER = re.compile(
    rf"|#|unnamed 0|(n|i|no|index|idx|samples?|rows?|points?|(sub ?)?frames?|n? ?seq|sequence"
    rf"|counter|packets?|ticks?){_NUMBERED}"
)
SWEEP = re.compile(
    r"(sweep|episode|trial|trace|epoch|rep|repetition|recording|record|segment|block|run)"
    + _NUMBERED
)
CHANNEL = re.compile(rf"(channel|chan|ch|electrode|contact|muscle|sensor){_NUMBERED}")
SETTING = re.compile(r"(.+ )?(stim\w*|intensity|current|amplitude|amp|level|setting|dose)( .+)?")
_OTHER = re.compile(
    r"ecg|ekg|eog|heart|hr|temp|temperature|skt|resp|rsp|respiration|respiratory|breath|breathing"
    r"|bp|abp|nibp|pressure|spo|etco|flow|airflow|volume|ppg|pleth|eda|gsr|acc|accel\w*|gyro\w*"
    r"|magnetometer|length|force|torque|moment|angle|position|velocity|displacement|tension"
    r"|strain|battery|audio|sound|microphone|photodiode"
)
_NERVE = re.compile(
    r"eng|emg|nerve|neur\w+|cuff|\w+fferents?|vag(us|al)|[a-z]?sna|spikes?|units?|electrode"
    r"|e?cap|phrenic|sciatic|tibial|sural|peroneal|response"
)
# A channel in finer units than this is a nerve's or a muscle's, unless its name is beyond doubt.
_TRIGGER_VOLTS = 1e-3


def words(name: str) -> str:
    """Return a name in lower case, with single spaces between its words."""
    return " ".join(re.split(r"[\W_]+", plain(name))).strip()


def _parted(name: str) -> str:
    """Return the words of a name that may be written as ``StimOut``."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name))


def measures_something_else(name: str) -> bool:
    """Return whether a name is that of an ECG, a temperature, a force or the like."""
    tokens = re.findall(r"[a-z]+", re.sub(r"\bco2\b", "etco", _parted(name)))
    other = [bool(_OTHER.fullmatch(token)) for token in tokens]
    # The last word says what it is: "cuff pressure" is a pressure, "pressure afferent" a nerve.
    return any(other) and (other[-1] or not any(map(_NERVE.fullmatch, tokens)))


def time_unit(name: str, unit: str, *, surely: bool) -> str | None:
    """Return the unit, which may be empty, if the name and unit are ``surely`` or may be a time."""
    if not (is_unknown(unit) or seconds_per(unit) or not is_unit(unit)):
        return None
    if time := _TIME.fullmatch(words(name)):
        return unit or time["unit"] or time["bare"] or ""
    if surely:
        return None
    time = _PERHAPS_TIME.fullmatch(_parted(name))
    return unit if seconds_per(unit) else time and (time["unit"] or "")


def event_role(name: str, unit: str) -> str | None:
    """Return the role of a channel that is named as labels, a trigger or a digital line."""
    fine = (volts_per(unit) or 1) < _TRIGGER_VOLTS
    if _SURE_TRIGGER.fullmatch(words(name)):
        return "trigger"
    fine = fine or bool(re.fullmatch(r"e[nm]g .*stim\w*", _parted(name)))  # during stimulation
    for role, pattern in () if fine else (("label", _LABEL), ("trigger", _TRIGGER)):
        if pattern.fullmatch(words(name)) or pattern.fullmatch(_parted(name)):
            return role
    return "digital" if not fine and _DIGITAL.fullmatch(_parted(name)) else None
