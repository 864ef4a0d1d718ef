"""Load Lab Streaming Layer so that it keeps to this computer, and open outlets.

The library reads its settings once in a process, and by default searches the local network.
"""

import configparser
import contextlib
import os
import re
import socket
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_LOOPBACK = "{127.0.0.1}"
# Seconds of signal that the library holds for a reader that is not keeping up.
BUFFER_SECONDS = 30
# An inlet drops what it holds when its outlet closes, so readers get these seconds first.
LINGER = 0.3


def own_settings() -> dict[str, str]:
    """Return what the user's settings file says, by ``section.Key``, as the library finds it."""
    for name in (os.environ.get("LSLAPICFG", ""), *_FILES):
        parser = configparser.ConfigParser(interpolation=None, strict=False)
        parser.optionxform = str  # type: ignore[assignment, method-assign]
        try:
            if parser.read(os.path.expanduser(name), encoding="latin-1"):  # noqa: PTH111
                return {f"{s}.{k}": v for s in parser.sections() for k, v in parser.items(s)}
        except configparser.Error:
            break
    return {}


def stays_local(own: Mapping[str, str]) -> bool:
    """Return whether these settings search this computer alone."""
    lists = ("multicast.MachineAddresses", "multicast.AddressesOverride", "lab.KnownPeers")
    return own.get("multicast.ResolveScope") == "machine" and all(
        own.get(key, "{}").replace(" ", "") in ("{}", _LOOPBACK) for key in lists
    )


def settings(own: Mapping[str, str], network: bool) -> str | None:
    """Return the settings to load, or None for the user's own.

    Their ports and session are kept, since their programs are found by these. One value that the
    library cannot parse would make it fall back on the network, so nothing else is copied.
    """
    if network:
        return None
    ports = [
        f"{key} = {int(value)}"
        for key in ("MulticastPort", "BasePort", "PortRange")
        if re.fullmatch(r"[1-9][0-9]{0,4}", value := own.get(f"ports.{key}", ""))
    ]
    session = own.get("lab.SessionID", "").partition("\n")[0] or "default"
    return "\n".join(
        [
            *("[ports]", "IPv6 = disable", *ports),
            *("[multicast]", "ResolveScope = machine", f"MachineAddresses = {_LOOPBACK}"),
            "ListenAddress = 127.0.0.1",
            *("[lab]", f"KnownPeers = {_LOOPBACK}", f"SessionID = {session}"),
            # This computer answers at once, so a source that comes back is found soon.
            *("[tuning]", "MulticastMinRTT = 0.05", "UnicastMinRTT = 0.1"),
            "ContinuousResolveInterval = 0.05",
            # Each query holds one of the 32 ports this long. An outlet that gets none is not found.
            *("MulticastMaxRTT = 0.4", "UnicastMaxRTT = 0.4"),
            *("[log]", "level = -3", ""),
        ]
    )


def require_pylsl() -> None:
    """Raise if pylsl is missing, without loading it."""
    if not find_spec("pylsl"):
        raise ImportError("Live streams need pylsl. Install it with: pip install 'pylsl>=1.18.6'")


def _load(text: str, uncertain: bool) -> None:
    """Load the library with these settings. If it may have read others already, make sure."""
    before = os.environ.get("LSLAPICFG")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file, log = Path(folder, "lsl_api.cfg"), Path(folder, "lsl.log")
        text += f"file = {log}\n" * uncertain  # it makes this file only if it reads the settings
        file.write_text(text, encoding="latin-1", errors="replace")
        os.environ["LSLAPICFG"] = str(file)
        try:
            pylsl = import_module("pylsl")
            pylsl.set_config_content(text)
            pylsl.StreamInfo(source_id="")  # reads the settings, and opens no socket
        except (AttributeError, RuntimeError) as error:
            raise ImportError(
                "pylsl is too old, or its library does not load. Install it again with: "
                "pip install --upgrade --force-reinstall 'pylsl>=1.18.6'"
            ) from error
        finally:
            del os.environ["LSLAPICFG"]
            os.environ.update({} if before is None else {"LSLAPICFG": before})
        if uncertain and not log.exists():
            raise ValueError(
                "This program has already used LSL with settings that search the network. Set "
                "LSLAPICFG to settings with ResolveScope = machine before it starts, or give "
                "network=True."
            )


def _seal(info: Any) -> None:
    """Tie an outlet's sockets to the loopback interface. The library binds them to every one."""
    if sys.platform != "linux":
        return
    ports = {int(port) for port in re.findall(r"_port>(\d+)<", info.as_xml())} - {0}
    for entry in Path("/proc/self/fd").glob("*"):
        with contextlib.suppress(OSError):  # closed since, or a kernel before 5.7
            if not str(entry.readlink()).startswith("socket:"):
                continue
            own = socket.socket(type=socket.SOCK_NONBLOCK, fileno=int(entry.name))
            try:
                address = own.getsockname()
                if address[:2] in [(host, port) for host in ("0.0.0.0", "::") for port in ports]:
                    own.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
            finally:
                own.detach()


class Lsl:
    """The library, loaded for this computer alone or for the network.

    Attributes
    ----------
    api : module
        pylsl.
    """

    _chosen: bool | None = None
    _choosing = threading.Lock()

    def __init__(self, network: bool) -> None:
        require_pylsl()
        with Lsl._choosing:
            if Lsl._chosen is None:
                own = own_settings()
                if text := settings(own, network):
                    _load(text, uncertain="pylsl" in sys.modules and not stays_local(own))
                Lsl._chosen = network
        if Lsl._chosen != network:
            raise ValueError(
                f"LSL reads its settings once, and this program began with network={Lsl._chosen}. "
                "Restart Python to change that."
            )
        self.api: Any = import_module("pylsl")
        self.network, self.now = network, self.api.local_clock

    @contextlib.contextmanager
    def outlet(
        self,
        name: str,
        kind: str,
        labels: Sequence[str],
        form: str,
        sfreq: float = 0.0,
        **columns: Sequence[str],
    ) -> Iterator[Any]:
        """Yield an outlet. ``columns`` are further facts of each channel, such as ``unit``."""
        # With a source's name, other programs' inlets find the stream again after a restart.
        info = self.api.StreamInfo(name, kind, len(labels), sfreq, form, f"engkit {name}")
        channels = info.desc().append_child("channels")
        for row, label in enumerate(labels):
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            for key, values in columns.items():
                channel.append_child_value(key, values[row])
        try:
            outlet = self.api.StreamOutlet(info, max_buffered=BUFFER_SECONDS)
        except RuntimeError as error:
            raise OSError(
                f"LSL could not open the stream {name!r}. Check that the loopback interface is up "
                "and that its ports, from 16571 on, are free."
            ) from error
        if not self.network:
            _seal(outlet.get_info())
        try:
            # pylsl closes an outlet when it is collected, which a traceback must not put off.
            yield weakref.proxy(outlet)
        finally:
            del outlet


def require_name(option: str, name: object) -> None:
    """Raise unless ``name`` can name a stream."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ValueError(f"{option} must be a stream's name, such as 'amp'; got {name!r}.")
