"""The validation report of `evaluate`."""
