"""Sessions that feed a link in discrete time (Tsoukatos–Makowski, De Turck et al., Duffield)."""
