"""Setting a station up: `init`, `check`, `probe`, `zero` and `fit`."""
