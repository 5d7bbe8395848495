"""The classes with which Python builds a workspace."""
