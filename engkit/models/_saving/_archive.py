"""Unpack a model file within bounds, and check its contents before skops builds anything."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from engkit.models._saving import _names

SCHEMA = "schema.json"
# Any file may unpack to the first figure, and a larger one to so many times its own size. Fitted
# numbers hardly compress, so only a forged file comes near.
_ALWAYS, _RATIO = 256 * 2**20, 200


class TooLarge(ValueError):
    """A file asks for far more memory than its size explains."""


def room(file_size: int) -> int:
    """Return the most bytes that a file of this size may unpack to."""
    return max(_ALWAYS, _RATIO * file_size)


def _require_room(needed: float, file_size: int) -> None:
    if needed > room(file_size):
        raise TooLarge(
            f"it has {file_size / 1e6:.3g} MB but unpacks to {needed / 1e6:,.0f} MB, and the limit "
            f"for its size is {room(file_size) / 1e6:,.0f} MB"
        )


def members(file: IO[bytes]) -> dict[str, bytes]:
    """Return each member's bytes, never unpacking more than the archive declares."""
    size = file.seek(0, io.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        listed = archive.infolist()
        _require_room(sum(member.file_size for member in listed), size)
        found = {}
        for member in listed:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is packed in an unknown way")
            with archive.open(member) as stream:
                found[member.filename] = stream.read(member.file_size + 1)
    return found


def packed(contents: Mapping[str, bytes], compression: int = zipfile.ZIP_STORED) -> bytes:
    """Return an archive of these members."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _built_size(name: str, content: bytes) -> int:
    """Return the bytes that a member becomes, which for an array its header declares."""
    if not content.startswith(np.lib.format.MAGIC_PREFIX):
        if not name.endswith(".bin"):
            raise ValueError(f"{name} is no array")
        return len(content)
    stream = io.BytesIO(content)
    first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return max(math.prod(max(n, 1) for n in shape) * max(dtype.itemsize, 1), len(content))


def check(contents: Mapping[str, bytes], file_size: int) -> None:
    """Raise if skops would build an estimator past our checks, or far more than the file holds."""
    weights: dict[Any, tuple[int, int]] = {}

    def weigh(node: Any) -> tuple[int, int]:
        """Return the number of values in a node, and the bytes of its arrays."""
        if not isinstance(node, dict | list):
            return 1, 0
        inner = [weigh(item) for item in (node.values() if isinstance(node, dict) else node)]
        count, size = 1 + sum(c for c, _ in inner), sum(s for _, s in inner)
        if isinstance(node, list) or not isinstance(node.get("__loader__"), str):
            return count, size
        if isinstance(name := node.get("file"), str):
            size += _built_size(name, contents[name])
        own = f"{str(node['__module__']).partition('.')[0]}.{str(node['__class__']).lstrip('_')}"
        if node["__loader__"] != "TypeNode" and (own in _names.classes() or own == "sklearn.Tree"):
            raise ValueError(f"it holds a {node['__class__']} in a form that engkit never writes")
        # skops builds a repeated id from its first node, so a small repeat could stand for much.
        if node.get("__id__") and weights.setdefault(node["__id__"], (count, size)) != (
            count,
            size,
        ):
            raise ValueError("two of its parts share a number")
        return count, size

    _require_room(weigh(json.loads(contents[SCHEMA]))[1], file_size)
