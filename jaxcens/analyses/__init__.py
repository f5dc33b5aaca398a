"""One data set or one plan: `fit`, `compare` and `best_plans`, and their explanations."""
