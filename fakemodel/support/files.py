"""Reading text from files or standard input, and writing files atomically."""

import codecs
import errno
import functools
import gzip
import io
import os
import re
import secrets
import shutil
import sys
import tempfile
import urllib.parse
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

from fakemodel.errors import InputError
from fakemodel.support.wording import printable

PathLike = str | os.PathLike[str]
MAX_BYTES = 256 * 2**20

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_collecting: ContextVar[tuple[list[str], ...]] = ContextVar("collecting", default=())

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped(folder: str) -> Path:
    """``schemas`` or ``workspaces``: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def source_name(path: PathLike) -> str:
    return "<stdin>" if os.fspath(path) == "-" else printable(os.fspath(path))


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes mark; UTF-8 if they mark none."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def first_bytes(path: PathLike) -> bytes:
    """Four bytes, which tell a ROOT or Parquet file from text. Standard input is taken for text."""
    if os.fspath(path) == "-":
        return b""
    try:
        with open(path, "rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"{source_name(path)}: cannot read: {error.strerror}") from None


def read_bytes(path: PathLike) -> bytes:
    """The content of a file or of ``-``, decompressed if it is gzipped."""
    name = source_name(path)
    note_input(path)
    try:
        if os.fspath(path) == "-":
            raw = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with open(path, "rb") as stream:
                raw = stream.read(MAX_BYTES + 1)
        if raw[:2] == b"\x1f\x8b" and len(raw) <= MAX_BYTES:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_BYTES >> 20} MiB (after decompression)")
    return raw


def read_text(path: PathLike) -> str:
    raw = read_bytes(path)
    encoding = encoding_of(raw[:4])
    if declared := re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", raw):
        encoding = declared[1].decode() if not declared[1].lower().startswith(b"utf") else encoding
    try:
        return raw.decode(encoding)
    except LookupError:
        raise InputError(
            f"{source_name(path)}: unknown encoding {encoding}; save the file as UTF-8"
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source_name(path)}: line {line}: not valid {encoding.upper()} text; save the file as UTF-8"
        ) from None


def local_path(given: PathLike) -> str:
    """A file: URL as its path. Anything else stays as it is."""
    text = os.fspath(given)
    return (
        urllib.parse.unquote(re.sub(r"^file:(//(localhost)?)?(?=/)", "", text))
        if text.startswith("file:/")
        else text
    )


def relative_to(folder: str, path: str) -> str:
    """A path as a file in that folder means it. A URL stays as it is."""
    return path if "://" in path else os.path.join(folder, os.path.expanduser(path))


def file_identity(path: str) -> object:
    """The same for every name of one file."""
    if not os.path.exists(path):
        return path
    status = os.stat(path)
    return status.st_dev, status.st_ino


@contextmanager
def files_read() -> Iterator[list[str]]:
    """Collects the files that are read within the block. No output replaces one of them while it lasts."""
    found: list[str] = []
    token = _collecting.set((*_collecting.get(), found))
    try:
        yield found
    finally:
        _collecting.reset(token)


def keeps_inputs(command: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a command whose outputs must not replace what it reads."""

    @functools.wraps(command)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with files_read():
            return command(*arguments, **options)

    return run


def note_input(path: PathLike) -> None:
    for found in _collecting.get():
        found.append("/dev/stdin" if os.fspath(path) == "-" else os.path.abspath(local_path(path)))


def refuse_overwrite(output: PathLike) -> None:
    for path in {path for found in _collecting.get() for path in found} if os.path.exists(output) else ():
        if os.path.exists(path) and os.path.samefile(path, output):
            raise InputError(f"{source_name(output)} is an input; choose another name for the output")


def write_standard_output(text: str) -> None:
    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "it is closed")
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        sys.stdout = None  # or Python would try again at its exit, and fail aloud
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{source_name(path)}: cannot make this folder: {error.strerror}") from None


def check_writable(folder: PathLike) -> None:
    """Before a long job, whose results would be lost."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{source_name(folder)}: cannot write in this folder: {error.strerror}") from None


def _check_regular(path: PathLike) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{source_name(path)}: cannot write: it is not a regular file")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path that replaces ``path`` if the block ends well, and is removed if not."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    _check_regular(path)
    try:
        scratch.touch()
        try:
            yield scratch
            with open(scratch, "rb+") as stream:
                os.fsync(stream.fileno())
            refuse_overwrite(path)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{source_name(path)}: cannot write: {error.strerror or error}") from None


@contextmanager
def all_or_nothing(
    folder: PathLike, before_moving: Callable[[list[str]], None] | None = None
) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` if the block ends well. So a full disk leaves no new file
    beside old ones. ``before_moving`` gets their names."""
    check_writable(folder)
    with tempfile.TemporaryDirectory(".tmp", ".", folder) as name:
        scratch = Path(name)
        try:
            yield scratch
        except InputError as error:
            raise InputError(str(error).replace(name, os.fspath(folder))) from None
        names = sorted(path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file())
        for target in (Path(folder, name) for name in names):
            refuse_overwrite(target)
            _check_regular(target)
            make_folder(target.parent)
            check_writable(target.resolve().parent)
        if before_moving:
            before_moving(names)
        for name in names:
            shutil.move(scratch / name, Path(folder, name).resolve())


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 atomically; gzipped if the name ends in ``.gz``, to standard output for ``-``."""
    if os.fspath(path) == "-":
        write_standard_output(text)
        return
    raw = text.encode(errors="backslashreplace")
    with atomic(path) as scratch:
        scratch.write_bytes(gzip.compress(raw, mtime=0) if os.fspath(path).endswith(".gz") else raw)
