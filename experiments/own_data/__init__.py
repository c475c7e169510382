"""A user's own data: reading the file, and the work of the commands `fit` and `compare`."""
