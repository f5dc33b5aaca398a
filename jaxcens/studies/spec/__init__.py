"""What a study asks for: its file, its truths, its plans and its cells."""
