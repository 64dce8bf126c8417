"""From batches of paths to figures with intervals."""
