"""High-precision solvers that share no arithmetic with the fast ones, and so can check them."""
