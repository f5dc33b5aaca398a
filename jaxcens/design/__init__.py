"""What a plan is expected to give, and the search for the best one."""
