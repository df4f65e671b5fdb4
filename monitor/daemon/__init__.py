"""`weirmon run`: sources that read, a writer that commits, and services beside them."""
