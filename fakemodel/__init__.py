"""Fake-lepton backgrounds and limits by the three methods of arXiv:1407.5624.

The public API is what ``__all__`` lists. Each name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fakemodel.version import __version__

if TYPE_CHECKING:
    from fakemodel.errors import FakemodelError, FitError, InputError, ValidationError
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
    from fakemodel.workspace.categories import Category, Efficiency
    from fakemodel.workspace.combination import combine
    from fakemodel.workspace.components import (
        Background,
        Channel,
        Composition,
        Fakes,
        Free,
        Grouped,
        Signal,
        Tree,
    )
    from fakemodel.workspace.core import Workspace
    from fakemodel.workspace.validation import ValidationResult, validate

_MODULES = {
    "errors": ["FakemodelError", "FitError", "InputError", "ValidationError"],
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
    "workspace.categories": ["Category", "Efficiency"],
    "workspace.combination": ["combine"],
    "workspace.components": [
        "Background",
        "Channel",
        "Composition",
        "Fakes",
        "Free",
        "Grouped",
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
    "ScanResult",
    "Signal",
    "SignificanceResult",
    "Tree",
    "ValidationError",
    "ValidationResult",
    "Workspace",
    "__version__",
    "cls",
    "combine",
    "example",
    "export",
    "fit",
    "limit",
    "modifier_set",
    "reduce",
    "scan",
    "significance",
    "to_pyhf",
    "validate",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"fakemodel.{module}"), name)
    raise AttributeError(f"module 'fakemodel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
