"""The analog loop and the benches."""
