"""Readers of recording files. They are used through `engkit.read`, by their registered names."""

from engkit import hookimpl
from engkit_plugins.readers._axon import AxonReader
from engkit_plugins.readers._blackrock import BlackrockReader
from engkit_plugins.readers._delimited import DelimitedReader
from engkit_plugins.readers._edf import EdfReader
from engkit_plugins.readers._fif import FifReader
from engkit_plugins.readers._intan import IntanReader
from engkit_plugins.readers._labchart import LabChartTextReader
from engkit_plugins.readers._matlab import MatlabReader
from engkit_plugins.readers._numpy import NpyReader, NpzReader
from engkit_plugins.readers._nwb import NwbReader
from engkit_plugins.readers._open_ephys import OpenEphysLegacyReader, OpenEphysReader
from engkit_plugins.readers._spike2 import Spike2Reader
from engkit_plugins.readers._spike2_text import Spike2TextReader
from engkit_plugins.readers._tdt import TdtReader
from engkit_plugins.readers._wav import WavReader

__all__: list[str] = []


@hookimpl
def engkit_readers() -> dict[str, type]:
    """Register the readers."""
    return {
        "abf": AxonReader,
        "blackrock": BlackrockReader,
        "edf": EdfReader,
        "fif": FifReader,
        "intan": IntanReader,
        "labchart_text": LabChartTextReader,
        "mat": MatlabReader,
        "npy": NpyReader,
        "npz": NpzReader,
        "nwb": NwbReader,
        "open_ephys": OpenEphysReader,
        "open_ephys_legacy": OpenEphysLegacyReader,
        "spike2": Spike2Reader,
        "spike2_text": Spike2TextReader,
        "table": DelimitedReader,
        "tdt": TdtReader,
        "wav": WavReader,
    }
