"""From quoted prices back to parameters."""
