"""Changes to an analysis that must not change its result."""

import random
from dataclasses import dataclass, replace

from benchmarks.random_analyses import event_loop
from benchmarks.random_analyses.description import Analysis
from benchmarks.random_analyses.writing import Spelling

NAME_PREFIX = "renamed_"


@dataclass(frozen=True)
class Rewriting:
    name: str
    analysis: Analysis
    spelling: Spelling
    is_exact: bool = False  # whether the whole result must be identical, to the last digit and word


def rewritings(analysis):
    found = [
        Rewriting("split files", analysis, Spelling(files_per_sample=2)),
        Rewriting("split and reorder files", analysis, Spelling(files_per_sample=2, reverse_files=True)),
        Rewriting("rename", analysis, Spelling(file_prefix=NAME_PREFIX, name_prefix=NAME_PREFIX)),
        Rewriting("reorder entries", analysis, Spelling(reverse_entries=True)),
        Rewriting("respell paths", analysis, Spelling(roundabout_paths=True)),
    ]
    if any(region.blind for region in analysis.regions):
        found.append(
            Rewriting("other blind events", _with_other_blind_events(analysis), Spelling(), is_exact=True)
        )
    return found


def draw_rewriting(analysis, seed):
    """Half of the blind analyses get other blind events."""
    rng = random.Random(f"rewriting {seed}")
    found = rewritings(analysis)
    return found[-1] if found[-1].is_exact and rng.random() < 0.4 else rng.choice(found)


def _is_hidden(analysis, sample, event):
    """An event beyond the edges of a blind region still counts where an open one needs it."""
    may_be_needed = any(
        event_loop.leptons_in(region, event) for region in analysis.regions if not region.blind
    )

    def hides(region):
        leptons = event_loop.leptons_in(region, event)
        if may_be_needed:
            return event_loop.tight_bin(region, event, leptons) is not None
        return event_loop.is_tight_in(region, event, leptons)

    return event_loop.is_used(analysis, sample, event) and any(
        hides(region) for region in analysis.regions if region.blind
    )


def _with_other_blind_events(analysis):
    """A third of the tight events of the blind regions go, and the others come three times, with other values of ht."""
    samples = []
    for sample in analysis.samples:
        if sample.role == "data":
            events = {era: _other_events(analysis, sample, events) for era, events in sample.events.items()}
            sample = replace(sample, events=events)
        samples.append(sample)
    return replace(analysis, samples=tuple(samples))


def _other_events(analysis, sample, events):
    changed = []
    for event in events:
        if not _is_hidden(analysis, sample, event):
            changed.append(event)
        elif event.number % 3:
            changed += [
                replace(event, number=event.number + 1000 * copy, ht=event.ht * copy) for copy in (1, 2, 3)
            ]
    return changed
