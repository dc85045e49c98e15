"""One module for each estimator, or family of them. Each lists its instances in `ESTIMATORS`."""
