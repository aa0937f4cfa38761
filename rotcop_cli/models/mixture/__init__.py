"""The paper's model: weights that depend on earlier steps through latent trials."""
