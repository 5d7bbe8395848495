"""The events in one bin of a signal's truth, before any other cut."""

import numpy as np

from fakemodel.analysis.counting.variations import members_of
from fakemodel.analysis.plan import Files
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.variables import AS_SEEN, Events
from fakemodel.support.arrays import Array, offsets, ratio
from fakemodel.support.language.syntax import has_index


def truth_sums(files: Files, chunk: Chunk) -> dict[str, Array]:
    """By row: the nominal sum of weights, and that of each variation that is ``acceptance_only``."""
    assert files.truth
    layout, variations = files.era.layout, dict(enumerate(files.variations.values(), 1))
    nominal = files.weight or layout.weight(is_data=False) or ("weight" if chunk.has("weight") else "1")
    texts = [
        files.truth.cut,
        files.truth.weight or nominal,
        *(t for own in variations.values() for t in own.texts),
    ]
    events = Events(chunk, layout, ordered=any(map(has_index, texts)))
    events.suppose(AS_SEEN)
    inside = np.flatnonzero(events.passing(files.truth.cut) == 1)

    def values(text: str) -> Array:
        return events.per_event(text)[inside].astype(float)

    weights = values(files.truth.weight or nominal) * chunk.weight
    if not np.isfinite(weights).all():
        raise InputError(
            f"{chunk.describe(int(inside[np.isfinite(weights).argmin()]))}: this event lies in a bin of the truth, and "
            'has no weight, as it may lack an object; give the truth a "weight" of its own, such as genWeight'
        )
    found = {"0": np.array(weights.sum())}
    for row, variation in ((row, own) for row, own in variations.items() if own.acceptance_only):
        varied = weights * ratio(values(variation.weight), values(nominal)) if variation.weight else weights
        if variation.set_factors:
            factors = events.value(variation.set_factors)
            places = offsets(factors.counts)[inside, None] + members_of(
                variation, factors, inside, chunk.source
            )
            found |= (
                {str(row): np.nan_to_num(varied[:, None] * factors.values[places]).sum(axis=0)}
                if len(inside)
                else {}
            )
        else:
            found[str(row)] = np.array(np.nansum(varied * values(variation.factor or "1")))
    events.release()
    return found
