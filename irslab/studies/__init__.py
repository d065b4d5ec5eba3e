"""Many runs: channel files, Monte Carlo sweeps and stored results."""
