"""The bridge to pyhf: exports, custom modifiers, and pyhf as the engine."""
