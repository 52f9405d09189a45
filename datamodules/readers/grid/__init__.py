"""Stage 5: from entries to a grid of time x sensor."""
