"""Fake-lepton backgrounds and limits by the three methods of arXiv:1407.5624.

The public API is what ``__init__.pyi`` lists. Each name loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
