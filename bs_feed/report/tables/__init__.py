"""What each table says, apart from whether a terminal or a page shows it."""
