"""From TOML or a dict to a validated spec and its grids."""
