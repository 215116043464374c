"""Monte Carlo studies and sweeps, on the paper's own model or through the whole loop."""
