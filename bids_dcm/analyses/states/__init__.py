"""Brain states, by leading eigenvector dynamics analysis (LEiDA)."""
