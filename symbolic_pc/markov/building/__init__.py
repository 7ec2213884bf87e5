"""Making a chain from what a user gives: a matrix, a list of transitions, a rule or a graph."""
