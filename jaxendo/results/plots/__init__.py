"""Plots of results. Each is `plot(fit, ax, **options)`, and matplotlib is imported only to draw one."""
