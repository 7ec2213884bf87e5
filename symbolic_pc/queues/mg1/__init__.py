"""The M/G/1 queue with an unreliable server."""
