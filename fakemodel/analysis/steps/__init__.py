"""The steps between the stages: measuring maps and non-closures, and blinding."""
