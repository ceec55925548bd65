"""What an analysis is handed: a clean run, the cohort, the questions, steps and workers."""
