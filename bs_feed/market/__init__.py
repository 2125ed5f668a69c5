"""What prices do: the distribution, volatility, bar shapes, calendars and events."""
