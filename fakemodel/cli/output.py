"""Results on standard output; progress, warnings and errors on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fakemodel.support.files import write_standard_output
from fakemodel.support.json_documents import dumps
from fakemodel.support.records import Progress, log
from fakemodel.support.wording import printable

MOST_LINES = 100


def complain(label: str, text: str) -> None:
    lines = text.split("\n")
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [f"and {len(lines) - MOST_LINES:,} more; fakemodel validate --json lists them"]
    for line in lines:
        print(f"{label}{printable(line)}", file=sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(
            "note: " if hasattr(record, "notice") or record.levelno < logging.WARNING else "warning: ",
            record.getMessage(),
        )


@contextmanager
def warnings_shown() -> Iterator[None]:
    handler = _Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def show(result: Any, as_json: bool) -> None:
    write_standard_output((dumps(result.to_dict()) if as_json else str(result)) + "\n")


def deliver(document: Any, output: str, as_json: bool) -> None:
    document.save(output)
    delivered(document, output, as_json)


def delivered(document: Any, output: str, as_json: bool) -> None:
    """Say that a workspace was written. With ``--json`` it also goes to standard output."""
    if output != "-":
        complain("", f"wrote {output}")
        if as_json:
            show(document, True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line every half minute."""
    if not sys.stderr.isatty():
        last = [time.monotonic()]

        def line(label: str, done: int, total: int) -> None:
            if time.monotonic() - last[0] > 30:
                last[0] = time.monotonic()
                complain("", f"{label}: {done:,} of {total:,}")

        yield line
        return

    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    screen = console.Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(task, description=label, completed=done, total=total)
