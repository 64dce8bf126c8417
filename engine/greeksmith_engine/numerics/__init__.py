"""Compiled elementary functions, and arrays that remember how to differentiate themselves."""
