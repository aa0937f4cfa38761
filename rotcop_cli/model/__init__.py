"""The models: lag sets, priors, simulation and prediction."""
