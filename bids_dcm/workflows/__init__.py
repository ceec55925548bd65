"""The participant and group levels, each as a list of steps."""
