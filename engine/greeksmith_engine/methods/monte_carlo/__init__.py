"""Monte Carlo: the simulation loop, and the pricing of trades on it."""
