"""The mathematics and the options that every backend shares. Start at `equations`."""
