"""Stage 3: which columns name the sensor and which hold readings, and from that the entries."""
