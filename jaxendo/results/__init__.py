"""The result types, their inference, tables and plots."""
