"""The typed model: channels, samples, modifiers and parameters. It knows nothing of events or of files."""
