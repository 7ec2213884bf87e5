"""The laws of outputs: exact for one input or for discrete ones, and otherwise sampled."""
