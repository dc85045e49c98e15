"""The light- and heavy-traffic limits, from which Tsoukatos and Makowski build their approximations."""
