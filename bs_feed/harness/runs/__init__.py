"""A run: its checked plan, its record, and the folder that it is saved in."""
