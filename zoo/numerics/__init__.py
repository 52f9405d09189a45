"""Plain functions on tensors: no Lightning, no pandas, no files."""
