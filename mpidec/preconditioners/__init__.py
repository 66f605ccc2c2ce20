"""The matrices M by which methods rescale their steps, and how the nodes learn them from their rows.

A preconditioned method moves along M^-1 g in the place of the gradient g. `base.py` says what an M must do, and it,
`one_hot.py`, `per_class.py`, `centred.py` and `rank_one.py` have its forms. `choice.py` picks a form by its cost,
`factor.py` and `sampled.py` agree on its factors, and `learned.py` keeps it up to date during a gossip method's run.
"""
