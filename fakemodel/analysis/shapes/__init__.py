"""The shapes that suit the counted events."""
