"""Opening ROOT files."""
