"""Readers of recording files."""

from engkit import hookimpl
from engkit_plugins.readers._delimited import DelimitedReader
from engkit_plugins.readers._fif import FifReader
from engkit_plugins.readers._matlab import MatlabReader
from engkit_plugins.readers._numpy import NpyReader, NpzReader
from engkit_plugins.readers._wav import WavReader

__all__: list[str] = []


@hookimpl
def engkit_readers() -> dict[str, type]:
    """Register the readers."""
    return {
        "fif": FifReader,
        "mat": MatlabReader,
        "npy": NpyReader,
        "npz": NpzReader,
        "table": DelimitedReader,
        "wav": WavReader,
    }
