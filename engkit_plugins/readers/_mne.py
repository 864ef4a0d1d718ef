"""BrainVision, and the other formats of EEG amplifiers that MNE reads."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions
from engkit_plugins.readers._companions import beside
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._samples import RawSamples

_BRAIN_VISION = re.compile(rb"\W*Brain ?Vision (Core |V-Amp )?Data")
_OTHERS = (".set", ".gdf", ".cnt", ".mff", ".eeg", ".lay", ".nedf", ".cdt", ".nxe", ".mefd")
_JOINS = ("New Segment/", "boundary")  # as MNE gives BrainVision's and EEGLAB's
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs", "emg")
_HARMLESS = "filter|[Cc]oordinate|position|montage|date|[Ss]etting the type|to misc"


def _block(raw: Any, notes: list[str]) -> Block:
    from mne.io.constants import FIFF

    sfreq, kinds = raw.info["sfreq"], raw.get_channel_types()
    roles: dict[str, Any] = dict.fromkeys(_ELECTRODES) | {"stim": "trigger"}
    markers = [
        # These formats give an instant the length of one sample.
        Marker(a["onset"] - raw.first_time, a["duration"] * (a["duration"] * sfreq > 1.5), label)
        for a in raw.annotations
        if (label := str(a["description"]))
    ]
    joins = {round(marker.onset * sfreq) for marker in markers if marker.label in _JOINS}
    group = ChannelGroup(
        RawSamples(raw),
        sfreq,
        names=raw.ch_names,
        unit=["V" if channel["unit"] == FIFF.FIFF_UNIT_V else "" for channel in raw.info["chs"]],
        role=[roles.get(kind, "auxiliary" if roles.keys() & kinds else None) for kind in kinds],
        starts=[(at, at / sfreq) for at in sorted({0} | joins) if 0 <= at < raw.n_times],
    )
    return Block([group], [m for m in markers if m.label not in _JOINS], notes=notes)


class MneReader(Reader):
    """EEGLAB, GDF, Neuroscan, EGI, Nihon Kohden, Persyst and others, through MNE."""

    extensions: ClassVar[tuple[str, ...]] = _OTHERS

    def source(self, path: Path) -> Path:
        """Return the file that MNE is given."""
        return path

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels, which pause where the file marks a new segment."""
        import mne

        notes: list[str] = []
        with noting(notes, _HARMLESS):
            raw = mne.io.read_raw(self.source(path), verbose="warning")
        yield _block(raw, notes)


class BrainVisionReader(MneReader):
    """BrainVision: the .vhdr, or the .vmrk or .eeg beside it."""

    extensions = (".vhdr", ".vmrk", ".eeg", ".ahdr")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is a header or a marker file, or samples that have a header."""
        samples = path.suffix.lower() in (".eeg", ".dat") and beside(path, ".vhdr")
        return bool(samples or _BRAIN_VISION.match(head))

    def source(self, path: Path) -> Path:
        """Return the header."""
        if not (header := beside(path, ".vhdr") or beside(path, ".ahdr")):
            raise ValueError("BrainVision needs its .vhdr, .vmrk and .eeg together, so named.")
        return header
