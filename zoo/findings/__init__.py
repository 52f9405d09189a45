"""From readings and scores to findings: one row per cause, in words."""
