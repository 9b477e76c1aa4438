"""Flow networks, maximum flows and minimum cuts."""
