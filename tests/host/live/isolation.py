"""Run a command where LSL can reach nothing: ``python isolation.py COMMAND...``.

LSL searches the network by default. The command gets settings for the loopback interface alone,
and on Linux a network namespace that has no other. No test loads LSL in any other way.
"""

import ctypes
import os
import socket
import struct
import sys
from pathlib import Path

NO_NAMESPACE = 77
_NEW_USER, _NEW_NET = 0x10000000, 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def isolated(*command):
    """Return the command line that runs ``command`` in isolation."""
    return [sys.executable, __file__, *map(str, command)]


def require_isolation():
    if os.environ.get("ENGKIT_ISOLATED") != "1" or "LSLAPICFG" not in os.environ:
        sys.exit(f"This loads LSL. Run it through {__file__}.")


def _own_network():
    import fcntl

    libc, uid, gid = ctypes.CDLL(None, use_errno=True), os.getuid(), os.getgid()
    if libc.unshare(_NEW_NET):
        if libc.unshare(_NEW_USER | _NEW_NET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{uid} {uid} 1")
        Path("/proc/self/gid_map").write_text(f"{gid} {gid} 1")
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sh22x", b"lo", _IFF_UP))


if __name__ == "__main__":
    if sys.platform == "linux":
        try:
            _own_network()
        except OSError as error:
            print(f"no network namespace can be made here: {error}", file=sys.stderr)
            sys.exit(NO_NAMESPACE)
    os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg").absolute())
    os.environ["ENGKIT_ISOLATED"] = "1"
    if os.name == "nt":  # its exec does not wait
        sys.exit(__import__("subprocess").call(sys.argv[1:]))
    os.execvp(sys.argv[1], sys.argv[1:])
