"""What is minimised, as one node sees it. Each kind of problem supplies the oracles that methods call."""
