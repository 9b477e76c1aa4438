"""The public calls: check the input, choose the method, wrap the result."""
