"""Fits of the data and of toys, their intervals and their covariance."""
