"""Computing a study: tasks, their routes, and the spot check."""
