"""Runs studies.

    plan ──jobs──▶ pool (joblib: loky or Dask) ──▶ supervisor ──pipe──▶ child ──▶ fitting

A joblib worker fits nothing itself. It supervises a child process that does, so that it can end a
fit that hangs and outlive one that crashes. `tasks` and `supervisor` need no other library.
"""
