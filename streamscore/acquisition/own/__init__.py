"""Sources that the user brings: a Python iterator, or a BrainFlow board."""
