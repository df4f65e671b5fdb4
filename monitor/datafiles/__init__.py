"""Read the tables that people and loggers save: `pairs` for ratings and gaugings, `series` for records."""
