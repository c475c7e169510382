"""Runs studies: finds which fits are missing, makes them in parallel, and saves them.

    plan ──jobs──▶ pool (joblib or Dask) ──▶ supervisor ──pipe──▶ child ──▶ fitting

A worker of the pool fits nothing itself. It supervises a child process that does, so that it can
end a fit that hangs and outlive one that crashes. `tasks` and `supervisor` need no other library.
"""
