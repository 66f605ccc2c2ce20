"""What several methods hold as members: step rules, momentum and batches."""
