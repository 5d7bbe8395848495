"""The ``measure`` command: efficiencies from a control sample."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fakemodel.analysis.counting.sums import Summing, probe_counts
from fakemodel.analysis.plan import MapMeasurement, RegionPlan
from fakemodel.analysis.steps.measuring import SUBTRACTION, Control, measured_map
from fakemodel.efficiencies.categories import BAD_BINS
from fakemodel.efficiencies.maps import Efficiencies, check_grid
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike, check_output
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import read_events
from fakemodel.ntuples.selecting.identities import Repeats, counting_once, stop_at_repeats
from fakemodel.ntuples.selecting.probes import Axes
from fakemodel.ntuples.selecting.request import EventSource, Request, region_of, sources_of
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice


def _sums(
    source: EventSource, axes: Axes, probe: str | None, chunk: Chunk
) -> tuple[dict[str, Array], Findings]:
    """By flavour, its ``probe_counts``. Only the events tell which flavours there are."""
    selected = Selected(source.request, chunk)
    weights = selected.scaled_weights(source.scale)
    flavours = sorted({part.flavour for part in selected.events.parts})
    if not flavours:
        return {}, selected.close()
    regions = [
        RegionPlan(flavour, measurement=MapMeasurement("", flavour, axes, probe, ())) for flavour in flavours
    ]
    summing = Summing(selected, [selected.members[0]._replace(region=region) for region in regions])
    sums = summing.by_region(summing.sums(summing.of_events(weights), None))
    return dict(zip(flavours, map(probe_counts, sums))), selected.close()


@public
@keeps_inputs
def measure(
    events: EventsLike,
    *,
    kind: str = "fake",
    bins: Mapping[str, Sequence[float]] | None = None,
    layout: LayoutLike = None,
    probe: str | None = None,
    prompt: EventsLike = None,
    prompt_uncertainty: float = 0.0,
    output: PathLike | None = None,
    drop_invalid: bool = False,
    bad_bins: str = "error",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Efficiencies:
    """The share of loose objects that are tight, by flavour and in bins.

    Args:
        events: The control sample, as ``build`` takes data.
        kind: "fake" or "real".
        bins: Edges by variable.
        probe: An expression that picks the objects to count.
        prompt_uncertainty: The relative error of the prompt events' normalisation, which becomes a systematic.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> fm.measure(events).maps[0].bins[0].value
        0.25
    """
    check_choice("kind", kind, ("fake", "real"))
    check_choice("bad_bins", bad_bins, BAD_BINS)
    if not 0 <= prompt_uncertainty < 1:
        raise InputError(
            f"prompt_uncertainty must be from 0 to below 1 (0.1 for 10%), not {prompt_uncertainty}"
        )
    if prompt_uncertainty and prompt is None:
        raise InputError("a prompt uncertainty needs the prompt simulation; give it with --prompt")
    check_output(output, events, prompt)
    axes = {name: [float(edge) for edge in edges] for name, edges in (bins or {}).items()}
    check_grid(axes, "bins")
    plan = Layout(layout)
    request = Request(plan, [region_of(plan)], further=[probe] if probe else [], is_measurement=True)

    def read(repeats: Repeats) -> tuple[dict[str, Array], Findings]:
        totals, findings = dict[str, Array](), Findings()
        for i, source in enumerate(sources_of(request, events, prompt, repeats)):
            work, findings.ends = partial(_sums, source, axes, probe), None
            for part in read_events(work, source.inputs, plan, findings, workers, progress, source.title):
                for flavour, sums in part.items():
                    totals.setdefault(flavour, np.zeros((2, *sums.shape)))[i] += sums
            stop_at_repeats(findings)
        return totals, findings

    totals, findings = counting_once(read)
    warnings, maps = findings.conclude(drop_invalid), []
    for flavour, (data, simulated) in sorted(totals.items()):
        changes = {
            SUBTRACTION: np.multiply.outer([prompt_uncertainty, -prompt_uncertainty], simulated[..., 0])
        }
        control = Control(data, simulated, changes)
        found, texts = measured_map(control, flavour, kind, axes, bad_bins, "--bad-bins nearest")
        warnings += texts
        if found:
            maps.append(found)
    if not maps:
        raise InputError("\n".join([*warnings, "no object passes the cuts and lies in the bins"]))
    result = announce(Efficiencies(tuple(maps), tuple(warnings)))
    if output is not None:
        result.save(output)
    return result
