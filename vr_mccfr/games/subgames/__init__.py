"""Games that start in the middle of another, with the private deal drawn from ranges."""
