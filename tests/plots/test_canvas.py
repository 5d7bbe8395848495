"""A layout that is fixed beforehand, against that which Matplotlib makes as it saves."""

import pytest

from fakemodel.plots.canvas import Canvas


def with_long_labels():
    figure = Canvas()
    figure.subplots().barh(["statistics of the simulation in the signal region, bin 2", "pileup"], [1, 2])
    return figure


def test_a_fixed_layout_leaves_the_room_that_a_pdf_needs():
    fixed, usual = with_long_labels(), with_long_labels()
    fixed.fix_layout()
    usual.render("pdf")
    assert fixed.get_layout_engine() is None
    assert fixed.axes[0].get_position().bounds == pytest.approx(usual.axes[0].get_position().bounds, abs=1e-6)
