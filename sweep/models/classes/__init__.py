"""Several classes of sessions that share one server (Çağlar et al., section 5)."""
