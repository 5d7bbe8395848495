"""The command that carries out a whole analysis."""
