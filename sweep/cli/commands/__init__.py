"""One module for each command, named after it, with a function `command`.

They are thin, and import the heavy parts inside that function, so that `--help` answers at once.
"""
