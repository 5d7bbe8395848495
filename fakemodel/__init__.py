"""Fake-lepton backgrounds and limits by the three methods of arXiv:1407.5624.

The public API is what ``__all__`` lists. Each name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fakemodel.version import __version__

if TYPE_CHECKING:
    from fakemodel import plots
    from fakemodel.efficiencies.loading import load_efficiencies
    from fakemodel.efficiencies.maps import Efficiencies
    from fakemodel.errors import FakemodelError, FitError, InputError, ValidationError
    from fakemodel.events.building import build
    from fakemodel.events.measuring import measure
    from fakemodel.events.results import WeightsResult
    from fakemodel.events.weighting import weights
    from fakemodel.examples import example
    from fakemodel.histfactory.models import to_pyhf
    from fakemodel.histfactory.modifiers import modifier_set
    from fakemodel.histfactory.writing import export, reduce
    from fakemodel.inference.fitting import fit
    from fakemodel.inference.limits import limit
    from fakemodel.inference.results import (
        ClsResult,
        Comparison,
        FitResult,
        GridResult,
        LimitResult,
        ScanResult,
        SignificanceResult,
    )
    from fakemodel.inference.scanning import scan
    from fakemodel.inference.testing import cls, significance
    from fakemodel.methods.estimate import FakeRate
    from fakemodel.plots.reporting import ReportResult, report
    from fakemodel.studies.folder import load_study
    from fakemodel.studies.generation import generate
    from fakemodel.studies.results import StudyResult
    from fakemodel.studies.running import study
    from fakemodel.workspace.categories import Category, Efficiency
    from fakemodel.workspace.combination import combine
    from fakemodel.workspace.components import (
        Background,
        Channel,
        Composition,
        Fakes,
        Free,
        Grouped,
        Pooled,
        Signal,
        Tree,
    )
    from fakemodel.workspace.core import Workspace
    from fakemodel.workspace.validation import ValidationResult, validate

_MODULES = {
    "efficiencies.loading": ["load_efficiencies"],
    "efficiencies.maps": ["Efficiencies"],
    "errors": ["FakemodelError", "FitError", "InputError", "ValidationError"],
    "events.building": ["build"],
    "events.measuring": ["measure"],
    "events.weighting": ["WeightsResult", "weights"],
    "examples": ["example"],
    "histfactory.models": ["to_pyhf"],
    "histfactory.modifiers": ["modifier_set"],
    "histfactory.writing": ["export", "reduce"],
    "inference.fitting": ["fit"],
    "inference.limits": ["limit"],
    "inference.results": [
        "ClsResult",
        "Comparison",
        "FitResult",
        "GridResult",
        "LimitResult",
        "ScanResult",
        "SignificanceResult",
    ],
    "inference.scanning": ["scan"],
    "inference.testing": ["cls", "significance"],
    "methods.estimate": ["FakeRate"],
    "plots.reporting": ["ReportResult", "report"],
    "studies.folder": ["load_study"],
    "studies.generation": ["generate"],
    "studies.results": ["StudyResult"],
    "studies.running": ["study"],
    "workspace.categories": ["Category", "Efficiency"],
    "workspace.combination": ["combine"],
    "workspace.components": [
        "Background",
        "Channel",
        "Composition",
        "Fakes",
        "Free",
        "Grouped",
        "Pooled",
        "Signal",
        "Tree",
    ],
    "workspace.core": ["Workspace"],
    "workspace.validation": ["ValidationResult", "validate"],
}

__all__ = [
    "Background",
    "Category",
    "Channel",
    "ClsResult",
    "Comparison",
    "Composition",
    "Efficiencies",
    "Efficiency",
    "FakeRate",
    "FakemodelError",
    "Fakes",
    "FitError",
    "FitResult",
    "Free",
    "GridResult",
    "Grouped",
    "InputError",
    "LimitResult",
    "Pooled",
    "ReportResult",
    "ScanResult",
    "Signal",
    "SignificanceResult",
    "StudyResult",
    "Tree",
    "ValidationError",
    "ValidationResult",
    "WeightsResult",
    "Workspace",
    "__version__",
    "build",
    "cls",
    "combine",
    "example",
    "export",
    "fit",
    "generate",
    "limit",
    "load_efficiencies",
    "load_study",
    "measure",
    "modifier_set",
    "plots",
    "reduce",
    "report",
    "scan",
    "significance",
    "study",
    "to_pyhf",
    "validate",
    "weights",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("fakemodel.plots")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"fakemodel.{module}"), name)
    raise AttributeError(f"module 'fakemodel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
