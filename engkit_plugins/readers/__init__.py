"""Readers of recording files. They are used through `engkit.read`, by their registered names."""

from engkit import hookimpl
from engkit_plugins.readers._axon import AxonReader
from engkit_plugins.readers._biopac import BiopacReader
from engkit_plugins.readers._blackrock import BlackrockReader
from engkit_plugins.readers._closed import ClosedReader
from engkit_plugins.readers._delimited import DelimitedReader, ExcelReader
from engkit_plugins.readers._dialects import AtfReader, LabViewReader, OpenSignalsReader
from engkit_plugins.readers._edf import EdfReader
from engkit_plugins.readers._fif import FifReader
from engkit_plugins.readers._intan import IntanReader
from engkit_plugins.readers._labchart import LabChartTextReader
from engkit_plugins.readers._matlab import MatlabReader
from engkit_plugins.readers._mne import BrainVisionReader, MneReader
from engkit_plugins.readers._neo import NeoReader, NeuralynxReader
from engkit_plugins.readers._numpy import NpyReader, NpzReader
from engkit_plugins.readers._nwb import NwbReader
from engkit_plugins.readers._open_ephys import OpenEphysReader
from engkit_plugins.readers._open_ephys_legacy import OpenEphysLegacyReader
from engkit_plugins.readers._spike2 import Spike2Reader
from engkit_plugins.readers._spike2_text import Spike2TextReader
from engkit_plugins.readers._tdt import TdtReader
from engkit_plugins.readers._wav import WavReader
from engkit_plugins.readers._xdf import XdfReader

__all__: list[str] = []


@hookimpl
def engkit_readers() -> dict[str, type]:
    """Register the readers."""
    return {
        "abf": AxonReader,
        "atf": AtfReader,
        "biopac": BiopacReader,
        "blackrock": BlackrockReader,
        "brainvision": BrainVisionReader,
        "edf": EdfReader,
        "excel": ExcelReader,
        "fif": FifReader,
        "intan": IntanReader,
        "labchart_text": LabChartTextReader,
        "labview": LabViewReader,
        "mat": MatlabReader,
        "mne": MneReader,
        "neo": NeoReader,
        "neuralynx": NeuralynxReader,
        "npy": NpyReader,
        "npz": NpzReader,
        "nwb": NwbReader,
        "open_ephys": OpenEphysReader,
        "open_ephys_legacy": OpenEphysLegacyReader,
        "opensignals": OpenSignalsReader,
        "spike2": Spike2Reader,
        "spike2_text": Spike2TextReader,
        "table": DelimitedReader,
        "tdt": TdtReader,
        "unreadable": ClosedReader,
        "wav": WavReader,
        "xdf": XdfReader,
    }
