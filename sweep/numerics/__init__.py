"""Numerical routines that know nothing of queues. Each stands here once."""
