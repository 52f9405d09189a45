"""Labels: marks laid out like the readings, and logs of incidents."""
