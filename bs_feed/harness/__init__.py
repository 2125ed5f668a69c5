"""A strategy over many paths: stress tests, replays, breaking points and the luck test."""
