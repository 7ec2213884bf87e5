"""The interface that every model offers, and the joining of a model to the laws of its inputs."""
