"""jaxendo beside its fastest peers, on the same work in the same run. `python -m benchmarks --help`."""
