"""Base classes for kinds of method. Each says what a subclass writes."""
