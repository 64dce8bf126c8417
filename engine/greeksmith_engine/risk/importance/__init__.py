"""Importance sampling of risk factors from a fitted mixture."""
