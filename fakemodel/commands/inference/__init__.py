"""Commands that fit a workspace or test a hypothesis."""
