"""The probability that a statistic of independent draws reaches a threshold."""
