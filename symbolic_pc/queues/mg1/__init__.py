"""The M/G/1 queue with an unreliable server.

`queue` builds it from the description in `server`. At a finite capacity, `rates` has its transition
probabilities. `infinite` serves an infinite one, with the formulas of `pollaczek_khinchine` and the
chain of `lowest_levels`. `phased` makes it a level queue, and `checking` serves `verify`.
"""
