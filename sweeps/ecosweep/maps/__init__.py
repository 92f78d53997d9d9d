"""A study's regime map as a problem for the store: its variables, its words and its refinement."""
