"""Getting a user's strategy from a name, a file or a class to the process that runs it."""

from bs_feed.harness.strategy.loading import LoadedStrategy, load_callable, load_strategy
from bs_feed.harness.strategy.packing import pack, unpack
from bs_feed.harness.strategy.params import check_params

__all__ = ["LoadedStrategy", "check_params", "load_callable", "load_strategy", "pack", "unpack"]
