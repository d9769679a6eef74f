"""What every layer uses: argument checks, tables in memory, types, warnings, progress."""
