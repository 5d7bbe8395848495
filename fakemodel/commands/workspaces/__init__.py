"""Commands that check a workspace or write another."""
