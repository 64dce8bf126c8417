"""The ways to turn paths into a price and its derivatives."""
