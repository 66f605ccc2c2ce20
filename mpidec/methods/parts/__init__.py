"""What several methods hold as members. The rules by which practice departs from the papers' constants are here."""
