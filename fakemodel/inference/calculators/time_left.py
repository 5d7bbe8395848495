"""Telling the user how far the toys are, and once how long they will take."""

import time

from fakemodel.support.records import Progress, log

PATIENCE = 3.0  # seconds of toys before their speed is trusted
LONG = 60.0  # seconds


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"{seconds / 3600:.1f} hours" if minutes > 90 else f"{minutes} minute{'s' * (minutes != 1)}"


class Watch:
    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._start: float | None = None
        self._timed, self._told = 0, False

    def update(self, label: str, new: int, done: int, total: int, later: int) -> None:
        """``new`` toys make ``done`` of this step's ``total``; about so many more will follow ``later``."""
        if self._progress:
            self._progress(label, done, total)
        if self._start is None:  # the first toys wait for the kernels, so they are not timed
            self._start = time.monotonic()
            return
        self._timed += new
        elapsed = time.monotonic() - self._start
        remaining = (total - done + later) * elapsed / self._timed
        if elapsed > PATIENCE and remaining > LONG and not self._told:
            self._told = True
            log.warning(
                f"the toys will take about {_duration(remaining)} more. Quicker: --calculator asymptotic, fewer "
                "--toys, more --workers, or a --scheduler. Ctrl-C gives the result so far",
                extra={"notice": True},
            )
