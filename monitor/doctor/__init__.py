"""`weirmon doctor`: looks at what the daemon depends on, and disturbs none of it."""
