"""The latent field at one θ: its precision, its mode, and the approximations built on them."""
