"""The mathematics and its solvers: arrays in, pytrees out. No pandas, warnings or printing."""
