"""Many solves that answer one question: convergence studies and parameter sweeps."""
