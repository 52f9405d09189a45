"""How well a model did, where there are labels."""
