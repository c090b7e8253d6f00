"""Two-level models with a random or fixed intercept: y = Xb + alpha[group] + eta (Ebbes et al. 2004)."""
