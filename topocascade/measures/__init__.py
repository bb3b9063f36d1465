"""Numbers read from a finished cascade: `Measure`, and a file for each built-in one."""
