"""The overflow as a sum over the crossings of its level. docs/mathematics/crossings.md derives it."""
