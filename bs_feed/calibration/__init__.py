"""Real prices in, a market out."""
