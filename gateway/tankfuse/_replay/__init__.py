"""Running a trace through the estimators, on the host, the bench or real boards."""
