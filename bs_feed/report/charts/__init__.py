"""Charts for the pages. They hold no user's text: names and titles are the page's job."""
