"""Stage 2: from bytes to a table of typed columns, for readings and all that goes with them."""
