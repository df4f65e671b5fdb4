"""`weirmon run`: sources that read, a loop that commits, and services beside them."""
