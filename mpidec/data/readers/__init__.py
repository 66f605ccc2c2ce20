"""From a file or a script's arrays to cells and numbers: a `Source` for each format."""
