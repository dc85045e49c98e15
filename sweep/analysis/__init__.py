"""References, errors, rankings, pictures and reports. It reads cubes only, and imports no model."""
