"""Fixed-point filters, their models, and the error budget that sizes them."""
