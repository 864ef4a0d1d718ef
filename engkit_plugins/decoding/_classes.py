"""Which annotations a decoder takes for its classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from engkit.base import named_steps
from engkit.containers import REST, Episode, Raw, unwrap


def _parsed(items: Sequence[Any]) -> dict[str, str]:
    names: dict[str, str] = {}
    for item in items:
        old, equals, new = (part.strip() for part in str(item).partition("="))
        if not old or (equals and not new) or names.setdefault(old, new or old) != (new or old):
            raise ValueError(
                f"--classes takes each annotation once, as in touch,VF=pinch; got {item!r}."
            )
    return names


def with_classes(model: BaseEstimator, classes: str | Sequence[str] | Mapping[str, str]) -> Any:
    """Return a copy of the model that has these classes. Text is ``A,B,OLD=NEW``."""
    model = clone(model)
    decoder = named_steps(model)[-1][1]
    if "classes" not in decoder.get_params(deep=False):
        raise ValueError("This pipeline decodes no classes. Leave --classes out.")
    if not isinstance(classes, Mapping):
        classes = _parsed(classes.split(",") if isinstance(classes, str) else classes)
    decoder.set_params(classes=dict(classes))
    return model


def stimuli(model: BaseEstimator, raw: Raw) -> list[Episode]:
    """Return the annotations that are the model's classes, but for rest, under their names."""
    episodes = [episode for episode in unwrap(raw)[0].episodes() if not episode.bad]
    if (chosen := getattr(named_steps(model)[-1][1], "classes", None)) is not None:
        pairs = chosen if isinstance(chosen, Mapping) else {c: c for c in np.atleast_1d(chosen)}
        names = {str(new): str(new) for new in pairs.values()}
        names |= {str(old): str(new) for old, new in pairs.items()}
        episodes = [e._replace(label=names[e.label]) for e in episodes if e.label in names]
    return [episode for episode in episodes if episode.label != REST]


def annotate(raw: Raw, episodes: Sequence[Episode]) -> Raw:
    """Replace the recording's labels by ``episodes``, in place. Its cuts stay."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    cuts = [text.lower().startswith(("bad", "edge")) for text in notes.description]
    notes.delete(np.flatnonzero(np.logical_not(cuts)))
    starts, stops = np.reshape([episode[:2] for episode in episodes], (-1, 2)).T / sfreq
    notes.append(raw.first_time + starts, stops - starts, [e.label for e in episodes])
    return raw
