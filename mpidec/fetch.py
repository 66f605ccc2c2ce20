"""Download public data sets into the cache (MPIDEC_CACHE, or ~/.cache/mpidec) and print their paths."""

import sys
from collections.abc import Sequence

from .data.readers.catalogue import DATA_SETS
from .data.readers.download import download
from .errors import unknown_name
from .frontend import cli


def _fetch(parser: cli.Parser, argv: Sequence[str] | None) -> int:
    arguments = parser.parse_args(argv)
    for name in arguments.names:
        if name not in DATA_SETS:
            raise unknown_name("data set", name, DATA_SETS)
    if arguments.list or not arguments.names:
        for name, known in DATA_SETS.items():
            print(
                f"{name:14}{known.rows:>9,} x {known.features:<8,}{'cached' if known.cached.is_file() else ''}".rstrip()
            )
    for known in map(DATA_SETS.__getitem__, arguments.names):
        print(known.cached if known.cached.is_file() and not arguments.force else download(known))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = cli.Parser("fetch", __doc__)
    parser.add_argument("names", metavar="NAME", nargs="*", help="names from the catalogue")
    parser.add_argument("--list", action="store_true", help="print the catalogue")
    parser.add_argument("--force", action="store_true", help="download again even if cached")
    return cli.serial(lambda: _fetch(parser, argv))


if __name__ == "__main__":
    sys.exit(main())
