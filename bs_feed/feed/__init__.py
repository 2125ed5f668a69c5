"""A market as a backtrader feed."""
