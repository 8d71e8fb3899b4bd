"""The ways to sample a walked tree. Each implements `driver.Scheme`."""
