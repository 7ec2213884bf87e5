"""Plain Monte Carlo: the estimates, the sums behind them, and a warning when few draws count."""
