"""A folder of files, each under a key of all that it depends on."""

import hashlib
import os
from collections import Counter
from functools import cache
from importlib.metadata import version
from pathlib import Path

from fakemodel.errors import InputError
from fakemodel.support.files import PathLike, atomic, make_folder
from fakemodel.support.records import log

_CODE = Path(__file__).parents[2]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:40]


@cache
def program_digest() -> str:
    """Of this program and of the libraries that decide its numbers and figures, so that no other release's are used."""
    code = b"".join(path.read_bytes() for path in sorted(_CODE.rglob("*.py")))
    return digest(
        hashlib.sha256(code).digest(), *map(version, ("numpy", "scipy", "numba", "matplotlib", "mplhep"))
    )


class Store:
    """Without a folder it keeps nothing. ``reused`` and ``asked`` count the entries of each kind."""

    def __init__(self, cache: PathLike | bool) -> None:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fakemodel", "counts")
        self.folder = usual if cache is True else Path(cache) if cache else None
        self.reused, self.asked = Counter[str](), Counter[str]()

    def name(self, *depends_on: object) -> str:
        return digest(program_digest(), *depends_on)

    def note(self, kind: str, is_reused: bool) -> None:
        self.asked[kind] += 1
        self.reused[kind] += is_reused

    def summary(self) -> str:
        """Of what was reused."""
        return ", ".join(f"{kind}: {number} of {self.asked[kind]}" for kind, number in (+self.reused).items())

    def paths(self, pattern: str) -> list[Path]:
        """A folder that cannot be read counts as an empty one."""
        try:
            return list(self.folder.glob(pattern)) if self.folder else []
        except OSError:
            return []

    def load(self, name: str) -> bytes | None:
        """A damaged file counts as a missing one."""
        try:
            content = (self.folder / name).read_bytes() if self.folder else b""
        except OSError:
            return None
        return content[32:] if content[:32] == hashlib.sha256(content[32:]).digest() else None

    def save(self, name: str, content: bytes) -> None:
        if self.folder is None:
            return
        try:
            make_folder(self.folder)
            with atomic(self.folder / name) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
        except InputError as error:
            log.warning(f"{error}; going on without the cache", extra={"notice": True})
            self.folder = None
