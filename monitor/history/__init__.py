"""Long jobs on a station's past, done in short transactions beside the daemon."""
