"""The M/G/1 queue with an unreliable server.

`queue` builds it, `rates` has its transition probabilities, and `checking` tests those.
`any_length` serves an infinite or a symbolic capacity.
"""
