"""Histograms of event weights."""

import numpy as np
from matplotlib.figure import Figure

from fakemodel.errors import InputError
from fakemodel.plots.canvas import COLOURS, Canvas, expect, literal
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike
from fakemodel.weighting.results import WeightsResult


@public
def histogram(result: WeightsResult, path: PathLike | None = None) -> Figure:
    """The fake background in each variable that ``weights`` binned, with its total uncertainty.

    Args:
        result: That of ``weights``.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> maps = {"real.el": 0.9, "fake.el": 0.2}
        >>> weights = fm.weights(events, efficiencies=maps, selection="1T", histograms={"pt": [0, 60]})
        >>> figure = fm.plots.histogram(weights)
    """
    expect(result, WeightsResult, "weights")
    if not result.histograms:
        raise InputError("there is no histogram to draw; ask for one with --histogram")
    columns = min(2, len(result.histograms))
    rows = -(-len(result.histograms) // columns)
    figure = Canvas(5.6 * columns, 3.9 * rows)
    for i, (variable, found) in enumerate(result.histograms.items()):
        axes = figure.add_subplot(rows, columns, i + 1)
        edges, values, errors = np.array(found.edges), np.array(found.values), np.array(found.errors)
        finite = edges[np.isfinite(edges)]
        room = 0.2 * (np.ptp(finite) or 1) if len(finite) else 1  # for an open bin
        edges = (
            np.clip(edges, finite.min(initial=np.inf) - room, finite.max(initial=-np.inf) + room)
            if len(finite)
            else np.array([0, 1])
        )
        axes.stairs(
            values + errors,
            edges,
            baseline=values - errors,
            fill=True,
            color=COLOURS["A"],
            alpha=0.3,
            label="uncertainty",
        )
        axes.stairs(values, edges, baseline=None, color=COLOURS["A"], lw=1.8, label="fakes")
        if len(edges) <= 12 or len(finite) < len(edges):
            every = -(-len(edges) // 12)
            axes.set_xticks(edges[::-every], [f"{edge:g}" for edge in found.edges[::-every]])
        axes.axhline(0, color="k", lw=0.6)
        axes.use_sticky_edges = False
        axes.set(xlabel=literal(variable), ylabel="weighted entries per bin", xlim=edges[[0, -1]])
        axes.legend(frameon=False)
    return figure.saved(path, result.warnings)
