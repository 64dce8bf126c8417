"""American options under flat Black-Scholes, from the equation of their exercise boundary."""
