"""Hamiltonian Monte Carlo. It takes a log density and its gradient, and knows no model."""
