"""Random numbers, as a pure function of seed, sampler, path and dimension."""
