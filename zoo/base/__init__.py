"""The base class of every model, what it does with scores, and its families."""
