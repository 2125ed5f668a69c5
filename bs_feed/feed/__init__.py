"""A market as a backtrader feed."""

from bs_feed.feed.black_swan import BlackSwanFeed
from bs_feed.feed.endless import run_endless
from bs_feed.feed.portfolio import add_feeds

__all__ = ["BlackSwanFeed", "add_feeds", "run_endless"]
