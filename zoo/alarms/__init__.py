"""From scores to thresholds to events."""
