"""What many backtests say: tables, intervals, requirements and findings."""
