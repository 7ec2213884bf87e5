"""The number of Poisson arrivals during a random time: the a_k, as formulas and as numbers."""
