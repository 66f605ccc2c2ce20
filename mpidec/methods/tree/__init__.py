"""Methods that sum exactly along a spanning tree."""
