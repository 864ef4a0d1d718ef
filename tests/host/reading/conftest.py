import pytest

import engkit
from engkit.reading import Block, Reader


@pytest.fixture
def given_blocks(tmp_path, monkeypatch):
    """Return a function that installs a reader of the blocks given, and returns its file."""

    def install(*blocks):
        class Toy(Reader):
            magic = (b"TOY",)

            def read(self, path, options):
                return [b if isinstance(b, Block) else Block([b]) for b in blocks]

        monkeypatch.setattr(engkit.plugins, "readers", lambda: {"toy": Toy})
        path = tmp_path / "rat.toy"
        path.write_bytes(b"TOY")
        return path

    return install
