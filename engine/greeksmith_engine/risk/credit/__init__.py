"""Losses from defaults in a Gaussian factor model."""
