"""Efficiency maps from files, and the categories that their bins define."""
