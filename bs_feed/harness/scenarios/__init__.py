"""The stresses that are put on a market."""
