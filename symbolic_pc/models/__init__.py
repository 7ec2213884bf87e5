"""What the rest of the package may ask of a model, and binding one to the laws of its inputs."""
