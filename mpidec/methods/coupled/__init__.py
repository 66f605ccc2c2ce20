"""Methods for variables that belong to one node. They seek the prices of the rows that tie those together."""
