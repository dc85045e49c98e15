"""Each module measures one thing beside its baseline: `python -m benchmarks.NAME`."""
