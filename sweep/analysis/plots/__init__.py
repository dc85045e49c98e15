"""Pictures of a cube: error heatmaps, curves, and the map of the winner."""
