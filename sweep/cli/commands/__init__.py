"""The commands. They are thin, and import the heavy parts as they run, so that `--help` answers at once."""
