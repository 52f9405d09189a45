"""What a cell or a heading looks like, and what it holds. Every stage uses these."""
