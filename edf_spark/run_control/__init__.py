"""Starting a run, its lock and heartbeat, clearing up after one that died, and opening a stored one."""
