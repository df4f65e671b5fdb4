"""How numbers, units, times and zones are spelt, in files and in messages alike."""
