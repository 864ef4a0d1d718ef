"""What is wrong with a recording, or with a model's use of it."""

import warnings
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """Something that a user should know before trusting a result.

    Attributes
    ----------
    kind : str
        A word or two, such as ``"clipped"``.
    text : str
        What was found, as a sentence without the place.
    remedy : str
        What to do about it.
    recording, channel : str or None
        Where it is.
    start, stop : float or None
        When it is, in seconds from the start of the data.
    size : float or None
        How large it is, in ``unit``.
    unit : str
        Such as ``"dB"``, ``"%"`` or ``"s"``.
    """

    kind: str
    text: str
    remedy: str = ""
    recording: str | None = None
    channel: str | None = None
    start: float | None = None
    stop: float | None = None
    size: float | None = None
    unit: str = ""

    @property
    def place(self) -> str:
        """The recording, channel and time in words; empty if none is known."""
        words = [self.recording, None if self.channel is None else f"channel {self.channel}"]
        if self.start is not None:
            end = "" if self.stop is None else f" to {round(self.stop, 3):.10g}"
            words.append(f"{round(self.start, 3):.10g}{end} s")
        return ", ".join(word for word in words if word)

    def __str__(self) -> str:
        return f"{self.place + ': ' if self.place else ''}{self.text} {self.remedy}".strip()

    def warn(self, stacklevel: int = 2) -> None:
        """Give it as a `FindingWarning`."""
        warnings.warn(FindingWarning(self), stacklevel=stacklevel + 1)


class FindingWarning(UserWarning):
    """The warning that carries a `Finding`."""

    @property
    def finding(self) -> Finding:
        """What was found."""
        given = self.args[0]
        return given if isinstance(given, Finding) else Finding("warning", str(given))
