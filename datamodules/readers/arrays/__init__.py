"""Files of bare numbers, which need no parsing but lack names or stamps."""
