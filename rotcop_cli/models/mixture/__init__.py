"""The paper's model: weights that lean on earlier steps through latent trials."""
