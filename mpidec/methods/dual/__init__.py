"""Methods that gossip on the dual problem, through an oracle for each node."""
