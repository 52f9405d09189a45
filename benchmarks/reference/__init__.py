"""The plain forms that the zoo is timed against and tested with."""
