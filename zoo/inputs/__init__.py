"""The data as a model sees it."""
