"""Tables: from cells, rows and layout to a DataFrame, and from there to runs."""
