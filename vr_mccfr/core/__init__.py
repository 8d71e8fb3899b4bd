"""What every backend shares: the equations, regret rules, baselines, draws and options."""
