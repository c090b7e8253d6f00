"""The latent instrumental variable model (Ebbes, Wedel, Böckenholt and Steerneman 2005).

    y = X b + e,    P = W g + mean[j] + v,    (e, v) normal,    group j unobserved

`likelihood` is the model as the paper writes it. The estimator maximises the same function in the whitened
`coordinates`, where its `objective` needs one pass over the rows for a value, a gradient and a Hessian.
"""
