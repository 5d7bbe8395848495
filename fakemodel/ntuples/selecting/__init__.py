"""Selecting events: which regions and bins they are in, and what their objects are. Every command does it here."""
