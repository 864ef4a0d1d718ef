"""Choose the annotations that are classes, and tell of labels that would mislead."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from engkit.base._telling import tell
from engkit.containers import REST, Episode, Finding, Signal


def class_names(classes: Any) -> dict[str, str] | None:
    """Return the class of each annotation that ``classes`` chooses, or None for all."""
    if classes is None:
        return None
    chosen = [classes] if isinstance(classes, str) else classes
    if isinstance(chosen, Iterable):
        pairs = list(chosen.items() if isinstance(chosen, Mapping) else ((c, c) for c in chosen))
        if pairs and all(isinstance(name, str | int) for pair in pairs for name in pair):
            names = {str(old): str(new) for old, new in pairs}
            return {new: new for new in names.values()} | names
    raise ValueError(
        f"classes must be a list of annotations, or a dict of their new names; got {classes!r}."
    )


def class_episodes(signal: Signal, names: dict[str, str] | None) -> list[Episode]:
    """Return the annotations that are classes, under their classes' names."""
    episodes = [e for e in signal.episodes() if not e.bad]
    if names is None:
        return episodes
    return [e._replace(label=names[e.label]) for e in episodes if e.label in names]


def require_chosen(signals: list[Signal], names: dict[str, str] | None) -> None:
    """Raise if no chosen annotation occurs, and tell of those that do not."""
    found = {e.label for signal in signals for e in class_episodes(signal, None)}
    if names is None:
        return
    if not found & names.keys():
        raise ValueError(f"classes names {list(names)}, but the annotations are {sorted(found)}.")
    met = {names[label] for label in found & names.keys()} | {REST}
    if absent := sorted(set(names.values()) - met):
        text = f"The training data have no annotation for the classes {absent}."
        tell(Finding("absent class", text, f"The annotations are {sorted(found)}."))


def check_training(episodes: list[Episode], classes: list[Any]) -> None:
    """Tell of labels that won no window, and of classes that differ only in case or spaces."""
    # A marker with no length is an event, and no claim about a stretch of time.
    lasting = {episode.label for episode in episodes if episode.stop - episode.start > 1}
    if lost := sorted(lasting - {*classes, REST}):
        text = f"The labels {lost} win no window, so they are no classes."
        remedy = (
            "A window takes the label that covers most of it. Shorten the window, or leave out "
            "these annotations, or those that cover them, with classes=."
        )
        tell(Finding("lost label", text, remedy))
    spellings = defaultdict(list)
    for label in classes:
        spellings[str(label).strip().casefold()].append(label)
    for same in spellings.values():
        if len(same) > 1:
            text = f"The labels {same} differ only in case or spaces, and are separate classes."
            tell(Finding("similar labels", text, "If they are one, rename them with classes=."))


def check_test(labels: set[Any], classes: list[Any]) -> None:
    """Tell of true labels that the model cannot give."""
    if unseen := sorted(labels - set(classes)):
        known = {str(label).strip().casefold() for label in classes}
        text = f"The labels {unseen} occur only in the test data, so they count as wrong."
        remedy = "Train on them too, as with engkit.split, or leave them out with classes=."
        if any(str(label).strip().casefold() in known for label in unseen):
            remedy = f"Check their case: the classes are {classes}. classes= can rename them."
        tell(Finding("untrained class", text, remedy))
