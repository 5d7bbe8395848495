"""The search for the mu at which a p-value crosses its level."""
