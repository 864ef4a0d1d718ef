"""Formats that engkit cannot read, each with the way to one that it can."""

from collections.abc import Iterator
from pathlib import Path

from engkit.reading import Block, Reader, ReadOptions

_LABCHART = "In LabChart, export it with File > Export, as MATLAB or as text with the block header"
_SPIKE2 = "In Spike2, export it with File > Export As, as a 32-bit .smr file or as MATLAB data"
_SHEET = "In the spreadsheet program, save it as .xlsx or CSV"
_SCOPE = "On the oscilloscope, or in its maker's program, save the waveform as CSV"
_MCS = "In MC_DataTool or Multi Channel DataManager, export it as text or EDF"
_IGOR = "In Igor Pro, save the waves as delimited text"
# By extension: what it is, and what to do.
_ADVICE = {
    ".adicht": ("a LabChart file", _LABCHART),
    ".adidat": ("a LabChart file", _LABCHART),
    ".adibin": ("a LabChart binary export", _LABCHART),
    ".smrx": ("a 64-bit Spike2 file", _SPIKE2),
    ".s2rx": ("Spike2's settings for a recording", "Name the .smr file beside it"),
    ".cfs": ("a CED Signal file", "In Signal, export it as text"),
    ".pl2": ("a Plexon PL2 file", "In PlexUtil, convert it to .plx"),
    ".nex5": ("a NeuroExplorer 5 file", "In NeuroExplorer, save it as .nex"),
    ".tdms": ("a LabVIEW TDMS file", "Open it with NI's Excel add-in and save it, or write .lvm"),
    ".hpf": ("a Delsys EMGworks file", "In the Delsys File Utility, export it as CSV"),
    ".shpf": ("a Delsys Trigno Discover file", "In Trigno Discover, export it as CSV"),
    ".c3d": ("a C3D file", "In Vicon Nexus, export the devices as ASCII"),
    ".mcd": ("an MC_Rack file", _MCS),
    ".msrd": ("a Multi Channel Experimenter file", _MCS),
    ".wdq": ("a WinDaq file", "In the WinDaq Waveform Browser, save it as CSV"),
    ".iwxdata": ("an iWorx file", "In LabScribe, export it as text or to MATLAB"),
    ".pxp": ("an Igor experiment", _IGOR),
    ".ibw": ("an Igor wave", _IGOR),
    ".wfm": ("an oscilloscope's own file", _SCOPE),
    ".isf": ("an oscilloscope's own file", _SCOPE),
    ".psdata": ("a PicoScope file", _SCOPE),
    ".xls": ("a workbook of Excel 97 to 2003", _SHEET),
    ".xlsb": ("a binary Excel workbook", _SHEET),
    ".ods": ("an OpenDocument spreadsheet", _SHEET),
    ".numbers": ("a Numbers spreadsheet", _SHEET),
}


class ClosedReader(Reader):
    """Names .adicht, .smrx and other formats that engkit cannot read, and says how to export."""

    extensions = tuple(_ADVICE)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is named so. Instruments often give plain text the ending ``.xls``."""
        ending = path.suffix.lower()
        return ending in _ADVICE and (ending != ".xls" or head.startswith(b"\xd0\xcf\x11\xe0"))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Raise, with the steps that give a file that engkit reads."""
        what, remedy = _ADVICE.get(path.suffix.lower(), ("a closed format", "Export it as CSV"))
        raise ValueError(f"it is {what}, for which engkit has no portable reader. {remedy}.")
