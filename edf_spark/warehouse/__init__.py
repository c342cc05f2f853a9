"""Table definitions, Delta reads and writes, the record of runs, and the lock that keeps two apart."""
