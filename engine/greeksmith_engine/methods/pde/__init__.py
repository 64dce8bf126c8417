"""Backward induction on grids, refined until a bound on their error meets a tolerance."""
