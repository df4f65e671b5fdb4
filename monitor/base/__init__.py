"""What every other package uses: errors, units, flags and text."""
