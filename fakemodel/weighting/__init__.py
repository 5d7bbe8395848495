"""Event weights of the matrix and fake-factor methods."""
