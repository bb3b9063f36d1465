"""What every layer uses: checks, seeds, compiling and threads."""
