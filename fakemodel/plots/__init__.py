"""Figures of results. Each function returns a Matplotlib figure, and with ``path`` saves it as PDF, PNG or SVG."""

from fakemodel.plots.analyses.checks import closure, maps, variation
from fakemodel.plots.analyses.exclusion import exclusion
from fakemodel.plots.analyses.measurements import contours, migration, pois, unfolded
from fakemodel.plots.analyses.regions import region, summary
from fakemodel.plots.fits import correlations, data_vs_fit, fake_rates, pulls, ranking
from fakemodel.plots.histograms import histogram
from fakemodel.plots.scans import cls_scan, profile
from fakemodel.plots.studies import study_fake_rates, study_figures, study_limits

__all__ = [
    "closure",
    "cls_scan",
    "contours",
    "correlations",
    "data_vs_fit",
    "exclusion",
    "fake_rates",
    "histogram",
    "maps",
    "migration",
    "pois",
    "profile",
    "pulls",
    "ranking",
    "region",
    "study_fake_rates",
    "study_figures",
    "study_limits",
    "summary",
    "unfolded",
    "variation",
]
