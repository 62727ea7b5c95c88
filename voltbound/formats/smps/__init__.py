"""Read stochastic programs in SMPS, which consist of a core file, a time file and a stochastic file."""
