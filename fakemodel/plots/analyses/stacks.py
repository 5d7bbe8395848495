"""Data over the stacked samples, with a lower panel: what the figures of one region and of all regions share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.plots.analyses.styles import BAND, OWN_COLOURS, colour_of, shown
from fakemodel.plots.canvas import poisson_errors
from fakemodel.results.regions import STAGES, RegionResult, Yield
from fakemodel.results.style import Panel
from fakemodel.support.arrays import Array
from fakemodel.support.labels import label_or
from fakemodel.support.wording import check_choice

_SIGNAL_LOOKS = (("#bd1f01", "--"), ("#832db6", "-."), ("#000000", ":"))
STEEP = 30  # from the highest bin to the lowest that has events, for a logarithmic axis


class Layer(NamedTuple):
    title: str
    colour: Any
    values: Array


class Stack:
    """The yields of some regions side by side at one stage: in their bins, or with ``in_sums`` one for each."""

    def __init__(
        self, regions: Sequence[RegionResult], stage: str, order: Sequence[str], in_sums: bool = False
    ) -> None:
        check_choice("stage", stage, STAGES)
        self._regions, self._stage, self._in_sums = regions, stage, in_sums
        totals = [getattr(region.prediction, stage) for region in regions]
        if not all(totals):
            raise InputError(
                "there are no background-only yields, as no control region measures a free normalisation"
            )
        self.total = self._values(totals)
        self.error = np.concatenate([[total.sum_error] if in_sums else total.error for total in totals])
        counts = (own.data or [np.nan] * (len(own.edges) - 1) for own in regions)  # NaN where blind
        self.data = np.concatenate([[sum(own)] if in_sums else own for own in counts], dtype=float)
        self.has_signals = bool(regions[0].total)  # in the stack, as a measurement has them
        self.layers = self._layers(order)

    def _values(self, parts: Sequence[Yield]) -> Array:
        return np.concatenate([[part.sum] if self._in_sums else part.value for part in parts])

    def _layers(self, order: Sequence[str]) -> list[Layer]:
        """From the bottom. A sample keeps its colour whatever the order."""
        found, others = [], 0
        names = {id(sample): name for name, sample in self._regions[0].samples.items()}
        by_sample = zip(*(region.entries() for region in self._regions))
        for entries in sorted(by_sample, key=lambda entries: entries[0][1].role == "signal"):
            title, first = entries[0]
            if first.role != "signal" or self.has_signals:
                colour = first.colour or OWN_COLOURS.get(first.role) or colour_of(others)
                others += first.role not in OWN_COLOURS
                name = names.get(id(first), title)
                values = self._values([getattr(entry, self._stage) for _, entry in entries])
                found.append(
                    (order.index(name) if name in order else len(order), Layer(title, colour, values))
                )
        return [layer for _, layer in sorted(found, key=lambda pair: pair[0])]

    def signals(self, stage: str) -> list[Layer]:
        """Those that are not in the stack."""
        found = []
        for name, sample in self._regions[0].samples.items():
            if sample.role == "signal" and getattr(sample, self._stage) and not self.has_signals:
                values = self._values([getattr(own.samples[name], stage) for own in self._regions])
                found.append(Layer(label_or(sample.label, name), sample.colour, values))
        return found[: len(_SIGNAL_LOOKS)]

    def _draw_layers(self, axes: Any, edges: Array, scale: Array) -> float:
        """Negative ones hang below 0. Returns how far."""
        above, below = np.zeros((2, len(edges) - 1))
        for title, colour, values in self.layers:
            top, bottom = above + scale * np.maximum(values, 0), below + scale * np.minimum(values, 0)
            if values.any():
                axes.stairs(top, edges, baseline=above, fill=True, color=colour, lw=0, label=shown(title, 24))
            if (values < 0).any():
                axes.stairs(bottom, edges, baseline=below, fill=True, color=colour, lw=0)
            above, below = top, bottom
        return float(below.min())

    def _draw_signals(self, axes: Any, edges: Array, scale: Array, panel: Panel) -> list[Array]:
        """One that is scaled or stands alone is the nominal one. Returns how high they reach."""
        tops, is_plain = [], panel.stack_signal and panel.signal_scale == 1
        for layer, (colour, dashes) in zip(
            self.signals(self._stage if is_plain else "prefit"), _SIGNAL_LOOKS
        ):
            if layer.values.any():
                tops.append(scale * (panel.stack_signal * self.total + panel.signal_scale * layer.values))
                label = "+ " * panel.stack_signal + shown(layer.title, 24)
                label += f" \N{MULTIPLICATION SIGN} {panel.signal_scale:g}" * (panel.signal_scale != 1)
                axes.stairs(
                    tops[-1],
                    edges,
                    baseline=None,
                    color=layer.colour or colour,
                    ls=dashes,
                    lw=1.8,
                    label=label,
                )
        return tops

    def draw(self, axes: Any, edges: Array, panel: Panel, data_title: str, heading_lines: int) -> None:
        scale = panel.per / np.diff(edges) if panel.per else np.ones(len(self.total))
        lowest, total, error = self._draw_layers(axes, edges, scale), scale * self.total, scale * self.error
        axes.stairs(total + error, edges, baseline=total - error, fill=True, label="Uncertainty", **BAND)
        tops = [total + error, *self._draw_signals(axes, edges, scale, panel)]
        if (seen := np.isfinite(self.data)).any():
            data, errors = (scale * self.data)[seen], scale[seen] * poisson_errors(self.data[seen])
            centres, size = (edges[1:] + edges[:-1]) / 2, 5 if len(seen) < 60 else 3
            axes.errorbar(centres[seen], data, errors, fmt="ko", ms=size, lw=1.2, label=data_title)
            tops.append(data + errors[1])
        handles, labels = axes.get_legend_handles_labels()
        columns = 2 if axes.figure.get_figwidth() < 10 else 4
        look = {"columnspacing": 0.8, "handlelength": 1.5, "handletextpad": 0.5, "labelspacing": 0.35}
        axes.legend(handles[::-1], labels[::-1], loc="upper right", ncols=columns, frameon=False, **look)

        lines = max(-(-len(labels) // columns), heading_lines)
        room = 1 / max(0.9 - 0.06 * lines, 0.3)  # for the legend and the heading
        highest, filled = max(np.concatenate(tops).max(), 1e-3), total[total > 1e-6 * total.max()]
        is_steep = bool(len(filled)) and highest > STEEP * filled.min() and lowest > -0.01 * highest
        if panel.log or (panel.log is None and is_steep and (panel.range or [1])[0] > 0):
            bottom = 0.1 * filled.min(initial=highest)
            axes.set(yscale="log", ylim=panel.range or (bottom, bottom * (highest / bottom) ** room))
        else:
            axes.set_ylim(panel.range or (1.2 * lowest, room * highest))

    def draw_ratio(self, axes: Any, edges: Array, panel: Panel) -> None:
        """A point beyond the range leaves an arrow."""
        total, centres = np.where(self.total > 0, self.total, np.nan), (edges[1:] + edges[:-1]) / 2
        width, ratios = np.nan_to_num(self.error / total), self.data / total
        axes.stairs(1 + width, edges, baseline=1 - width, fill=True, **BAND)
        axes.axhline(1, color="k", lw=0.8)
        if np.isnan(self.data).all():
            axes.text(0.5, 0.17, "Blind", transform=axes.transAxes, ha="center", va="center")
        else:
            axes.errorbar(centres, ratios, poisson_errors(self.data) / total, fmt="ko", ms=5, lw=1.2)
        reach = max(0.55, min(1.25 * np.nan_to_num(np.abs(ratios - 1)).max(), 3), min(1.6 * width.max(), 1.2))
        low, high = panel.ratio_range or (max(1 - reach, -0.1), 1 + reach)
        for is_beyond, height, marker in ((ratios > high, 0.93, "^"), (ratios < low, 0.07, "v")):
            if is_beyond.any():
                heights = [height] * is_beyond.sum()
                axes.plot(
                    centres[is_beyond],
                    heights,
                    marker,
                    color="k",
                    mfc="w",
                    transform=axes.get_xaxis_transform(),
                )
        axes.set(ylim=(low, high), ylabel="Data / pred." if self.has_signals else "Data / bkg.")
