"""From a run's plans to its tables, its summary, its report and the files that go back to the shop."""
