"""Speed, memory and coverage, each measured beside a peer or a target in one run."""
