"""What is peculiar to each pipeline whose outputs we read: one module for each."""
