"""What all public functions share: the words for their arguments, and the errors for wrong ones."""
