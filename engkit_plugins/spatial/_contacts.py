"""Which place on the cuff each picked channel has."""

import numpy as np

from engkit.base import ChannelStage


def contact_places(stage: ChannelStage, expected: int | None = None) -> tuple[list[int], int]:
    """Return each picked channel's index among the cuff's contacts, and how many those are.

    The contacts are all channels of the picked types, since a bad one keeps its place. They are
    the picked ones alone if ``picks`` lists channels, or if that makes them ``expected`` many.
    """
    types = dict(zip(stage.ch_names_in_, stage.ch_types_in_, strict=True))
    kinds = {types[name] for name in stage.ch_names_}
    contacts = [name for name, kind in types.items() if kind in kinds]
    picks = getattr(stage, "picks", None)
    listed = picks is not None and not kinds.issuperset(np.atleast_1d(picks).tolist())
    if len(stage.ch_names_) == expected or (listed and len(contacts) != expected):
        contacts = stage.ch_names_
    return [contacts.index(name) for name in stage.ch_names_], len(contacts)
