"""The dynamic Gaussian copula of two variables."""
