"""The one language of expressions, for events and for parameters."""
