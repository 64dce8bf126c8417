"""Running blocks of paths on whatever executor the caller brings."""
