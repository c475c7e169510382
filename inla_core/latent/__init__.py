"""The latent field x at one θ: its precision, its mode, and the approximations built on them.

x holds the fixed effects β and then the random effects u. Its prior is N(m, Q₀(θ)⁻¹), and the
linear predictor is η = Ax + offset. d¹, d² and d³ are the derivatives of each row's log-likelihood
in its own η. In the code they are `score`, −`weight` and `third`.

Every approximation here is a function from θ to a `Node`, and knows nothing of other θs.
"""
