"""Work that the daemon does by the calendar."""
