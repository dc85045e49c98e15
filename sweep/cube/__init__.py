"""The cube: its layout, and how it is read, written and grown."""
