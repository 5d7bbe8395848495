"""The default likelihood, which counts tight events and weighs the loose ones."""
