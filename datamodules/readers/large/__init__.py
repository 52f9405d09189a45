"""Files that need not fit in memory: cut into pieces, parsed one by one, and gathered into blocks of sensors."""
