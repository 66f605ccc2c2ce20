"""The matrices M by which methods rescale their steps, and how the nodes learn them from their rows."""
