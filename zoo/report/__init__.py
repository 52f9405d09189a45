"""From a detection to what people and other programs read."""
