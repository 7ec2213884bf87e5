"""What can be asked of a chain: the long run, passage to a set, and the state at a time."""
