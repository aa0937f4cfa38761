"""Arrays in, numbers out: convergence, fit and comparison."""
