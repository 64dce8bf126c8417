"""From an option chain to a smile model: cleaning, forwards and fitting."""
