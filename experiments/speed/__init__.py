"""The benchmarks behind `inla-bench speed`.

A part of the benchmark is one file with a function `measure(settings) -> Results`, and one line
in `parts.py`. `run.py` measures the chosen parts, and `tables.py` and `pictures.py` show them.
"""
