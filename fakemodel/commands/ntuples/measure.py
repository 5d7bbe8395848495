"""The ``measure`` command: efficiencies from a control sample."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fakemodel.analysis.measuring import measured_bin, tight_and_loose_sums
from fakemodel.efficiencies.maps import Efficiencies, Map, boxes, describe_ranges, variable_name
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike, check_output
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import read_events
from fakemodel.ntuples.selecting.request import Request, Source, region_of, sources_of
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice


def _sums(
    source: Source, axes: Mapping[str, list[float]], probe: str | None, chunk: Chunk
) -> tuple[dict[str, Array], Findings]:
    selected = Selected(source.request, chunk)
    return tight_and_loose_sums(
        axes, probe, selected, selected.scaled_weights(source.scale)
    ), selected.close()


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
    workers: int | None = None,
    progress: Progress | None = None,
) -> Efficiencies:
    """The share of loose objects that are tight, by flavour and in ``bins`` (edges by variable).

    ``probe`` picks the objects to count. ``prompt`` is simulation to subtract; ``prompt_uncertainty``, the
    relative error of its normalisation, becomes a systematic.
    """
    check_choice("kind", kind, ("fake", "real"))
    if not 0 <= prompt_uncertainty < 1:
        raise InputError(
            f"prompt_uncertainty must be from 0 to below 1 (0.1 for 10%), not {prompt_uncertainty}"
        )
    if prompt_uncertainty and prompt is None:
        raise InputError("a prompt uncertainty needs the prompt simulation; give it with --prompt")
    check_output(output, events, prompt)
    axes = {variable_name(name): [float(edge) for edge in edges] for name, edges in (bins or {}).items()}
    written = dict(zip(bins or {}, axes.values()))
    spans, findings = list(boxes(axes, "bins")), Findings()
    plan = Layout(layout)
    request = Request(plan, [region_of(plan)], further=[probe] if probe else [], is_measurement=True)
    totals: dict[str, Array] = {}
    for i, source in enumerate(sources_of(request, events, prompt)):
        work, findings.ends = partial(_sums, source, written, probe), None
        for part in read_events(work, source.inputs, plan, findings, workers, progress, source.title):
            for flavour, sums in part.items():
                totals.setdefault(flavour, np.zeros((2, *sums.shape)))[i] += sums
    warnings, maps = findings.conclude(drop_invalid), []
    for flavour, (data, simulated) in sorted(totals.items()):
        found = []
        for ranges, ours, theirs in zip(spans, data, simulated) if data.any() else ():
            where = f"{flavour}, {describe_ranges(ranges)}"
            if ours.any():
                found.append(measured_bin(where, ranges, ours, theirs, prompt_uncertainty))
            else:
                warnings.append(f"{where}: there is no object, so the bin is left out")
        if found:
            maps.append(Map(flavour, kind, found, "the measurement", spellings=list(written)))
    if not maps:
        raise InputError("\n".join([*warnings, "no object passes the cuts and lies in the bins"]))
    result = announce(Efficiencies(tuple(maps), tuple(warnings)))
    if output is not None:
        result.save(output)
    return result
