"""Methods that need only the oracles of any submodular function."""
