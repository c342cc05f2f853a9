"""Price tests: who is in the control, which nudges are drawn, and what was really earned. No Spark."""
