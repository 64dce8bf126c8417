"""A pricing problem: an instrument under a model, and the Greeks asked of it."""
