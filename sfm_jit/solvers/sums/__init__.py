"""Methods for sums of simple terms."""
