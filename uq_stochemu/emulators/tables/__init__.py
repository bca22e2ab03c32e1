"""From the user's table to checked runs, sites and features."""
