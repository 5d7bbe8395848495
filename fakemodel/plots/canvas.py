"""What all figures share: colours, literal labels, error bars, and saving."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from scipy.special import gammaincinv

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, atomic, source_name
from fakemodel.support.wording import printable

COLOURS = {"A": "#009e73", "B": "#0072b2", "C": "#e69f00"}  # Okabe and Ito's, safe for colour blindness
INNER_BAND, OUTER_BAND, ALERT = "#607641", "#f5bb54", "#d55e00"  # the first two are those that CMS recommends
MOST_WARNINGS, LETTERS_PER_INCH = 3, 18
POINTS_PER_INCH = 72
_NO_LAYOUT: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": None}


class Canvas(Figure):
    """A figure that needs no pyplot, and so no screen."""

    def __init__(self, width: float = 6.4, height: float = 4.2, settings: Any = None) -> None:
        """``settings`` are those of Matplotlib that must also hold when it is drawn."""
        super().__init__(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(self)  # mplhep measures text with it
        self._settings = settings or {}

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        with warnings.catch_warnings(), matplotlib.rc_context(self._settings | {"svg.hashsalt": "fakemodel"}):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield

    def fix_layout(self) -> None:
        """Lay the figure out now, and never again. Else each ``render`` draws it twice."""
        with self._drawing(), matplotlib.rc_context(_NO_LAYOUT):
            if engine := self.get_layout_engine():
                FigureCanvasPdf(self)  # whose text is a little wider than that on a screen
                self.set_dpi(POINTS_PER_INCH)
                engine.execute(self)
            self.set_layout_engine(None)  # which takes the default

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        with self._drawing():
            self.savefig(buffer, format=kind, dpi=130, metadata=_UNDATED[kind])
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png")

    def _show_warnings(self, texts: Sequence[str]) -> None:
        """At the foot, since a figure is often passed on without its report."""
        lines = [f"Warning: {text}" for text in texts]
        if len(lines) > MOST_WARNINGS:
            lines[MOST_WARNINGS - 1 :] = [
                f"{len(lines) - MOST_WARNINGS + 1} more warnings stand in the result"
            ]
        width = int(LETTERS_PER_INCH * self.get_figwidth())
        wrapped = (textwrap.fill(printable(line), width, max_lines=2, placeholder=" ...") for line in lines)
        text = "\n".join(wrapped).replace("$", r"\$")
        self.set_figheight(self.get_figheight() + 0.12 * (text.count("\n") + 1))
        self.supxlabel(text, x=0.01, ha="left", fontsize=7, color=ALERT, family="DejaVu Sans")

    def saved(self, path: PathLike | None, doubts: Sequence[str]) -> "Canvas":
        """``doubts`` are the warnings of the result that it shows."""
        if doubts:
            self._show_warnings(list(dict.fromkeys(doubts)))
        if path is not None:
            kind = Path(path).suffix.lower()[1:]
            if kind not in _UNDATED:
                raise InputError(f"{source_name(path)}: the name of a figure must end in .pdf, .png or .svg")
            with atomic(path) as scratch:
                scratch.write_bytes(self.render(kind))
        return self


def expect(result: object, wanted: type | tuple[type, ...], command: str) -> None:
    """Refuse anything but a result of the command."""
    if not isinstance(result, wanted):
        raise InputError(
            f"this figure draws a result of fakemodel.{command}, and was given a {type(result).__name__}"
        )


def literal(name: object, longest: int = 44) -> str:
    """A name that Matplotlib will not read as mathematics. A long one loses its middle."""
    text = printable(name)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}...{text[2 - longest // 2 :]}"
    return text.replace("$", r"\$")


def poisson_errors(counts: Array) -> Array:
    """(down or up, counts): the lengths of the bars for Garwood's 68% intervals."""
    low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1e-9), 0.1587), 0)
    return np.array([np.maximum(counts - low, 0), gammaincinv(counts + 1, 0.8413) - counts])
