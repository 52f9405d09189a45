"""Stage 4: which columns tell the time, and the stamps in them."""
