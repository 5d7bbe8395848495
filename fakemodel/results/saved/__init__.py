"""The model of a run, as the workspace and the patches that are saved with it."""
