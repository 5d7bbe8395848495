"""Six events of one object each, whose matrix-method weights follow by hand."""

import awkward as ak
import numpy as np
import pytest

import fakemodel as fm

PT = np.array([15.0, 25.0, 35.0, 60.0, 18.0, 45.0])
ETA = np.array([0.4, -1.9, 1.0, -0.2, 2.2, 1.7])
TIGHT = np.array([0, 0, 1, 0, 1, 0])
PT_EDGES, FAKE = [10.0, 20.0, 40.0, 100.0], np.array([0.1, 0.2, 0.3])
REAL, FLAT = "real.el=0.9", ["real.el=0.9", "fake.el=0.2"]
ELECTRONS = {"objects": [{"flavour": "el", "prefix": "Electron_"}]}


def each(f, r=0.9, tight=TIGHT):
    return f * (r - tight) / (r - f)


def look_up(values, edges=PT_EDGES, x=PT):
    return np.asarray(values)[np.searchsorted(edges, x, "right") - 1]


def table(**columns):
    every = {"event": np.arange(6), "flavour": "el", "pt": PT, "eta": ETA, "tight": TIGHT} | columns
    return {name: np.array(np.broadcast_to(column, 6)) for name, column in every.items()}


def lists(**columns):
    every = {"pt": PT, "eta": ETA, "tight": TIGHT} | columns
    return ak.zip({name: ak.unflatten(np.asarray(column), [1] * 6) for name, column in every.items()})


def weights(*maps, events=None, **options):
    events = table() if events is None else events
    return fm.weights(events, efficiencies=list(maps or FLAT), selection="1T", **options)


def assert_weights(result, f, **keys):
    assert result.weights == pytest.approx(each(f, **keys), rel=1e-6)


def shift(f, change):
    """Of the sum of the weights, to first order."""
    return abs(np.sum((each(f + 1e-6 * change) - each(f - 1e-6 * change)) / 2e-6))
