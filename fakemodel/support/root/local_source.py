"""How uproot gets the bytes of a local file.

Its default hands each request to another thread, which is slow; and a memory map would grow with the file.
"""

import os
import threading
import weakref
from typing import Any

from uproot.source.chunk import Chunk, Source
from uproot.source.futures import TrivialFuture


class LocalFile(Source):
    """Any thread may use it."""

    def __init__(self, file_path: str, **options: Any) -> None:
        super().__init__()
        self._file_path, self._lock = file_path, threading.Lock()
        self._stream = open(file_path, "rb")  # noqa: SIM115
        self._num_bytes = os.fstat(self._stream.fileno()).st_size
        self._close = weakref.finalize(self, self._stream.close)

    def chunk(self, start: int, stop: int) -> Chunk:
        with self._lock:
            self._stream.seek(start)
            data = self._stream.read(min(stop - start, self._num_bytes))
        return Chunk(self, start, stop, TrivialFuture(data))

    def chunks(self, ranges: list[tuple[int, int]], notifications: Any) -> list[Chunk]:
        chunks = [self.chunk(start, stop) for start, stop in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    @property
    def closed(self) -> bool:
        return self._stream.closed

    def __enter__(self) -> "LocalFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()
