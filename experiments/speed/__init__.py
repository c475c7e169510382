"""The benchmarks behind `inla-bench speed`. Each part is a file here, and a line in `parts.py`."""
