"""Stage 1: from files, folders and archives to bytes in UTF-8."""
