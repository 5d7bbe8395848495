"""Measurements behind the figures in docs/. Run from the checkout: python -m benchmarks"""
