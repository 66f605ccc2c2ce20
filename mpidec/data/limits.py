"""The stated limits on input. `docs/data.md` lists them."""

MAX_FEATURES = 100_000_000
MAX_LINE_BYTES = 64 << 20
MAX_CELL_CHARACTERS = 131_072  # the csv module's own limit
MAX_CATEGORIES = 20_000_000
MAX_LABEL_WORDS = 100_000
BYTES_PER_CATEGORY = 600  # that a rank needs while the nodes agree on them
SKETCH = 512  # the smallest hashes kept of a column, which count its values exactly up to this, and within 5% beyond
MAX_AXIS = 4096  # bins along one axis of a barycenter's grid
