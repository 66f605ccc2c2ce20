"""Make one self-contained HTML page, and PNG and SVG figures, from run or comparison folders."""

import sys
from collections.abc import Sequence
from pathlib import Path

from .frontend import cli
from .options import Options


def _report(parser: cli.Parser, argv: Sequence[str] | None) -> int:
    arguments = parser.parse_args(argv)
    tau = Options(comm_cost=arguments.comm_cost).comm_cost
    from .reporting.build import write_report

    folders = [Path(name).expanduser() for name in arguments.folders]
    out = Path(arguments.out).expanduser() if arguments.out else folders[0]
    page, warnings = write_report(folders, out, tau, arguments.pdf, arguments.log_x)
    for warning in warnings:
        print(f"mpidec: warning: {warning}", file=sys.stderr)
    print(f"{'report':10} {page}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = cli.Parser("report", __doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", help="runs, comparisons, or folders of runs")
    parser.add_argument("--out", metavar="DIR", help="where the page and the figures go (the first DIR)")
    parser.add_argument(
        "--comm-cost", "--tau", metavar="TAU", help="a round's cost in row gradients, for the total cost (the run's)"
    )
    parser.add_argument("--pdf", action="store_true", help="write each figure as a PDF too")
    parser.add_argument("--log-x", action="store_true", help="make the horizontal axes of the curves logarithmic")
    return cli.serial(lambda: _report(parser, argv))


if __name__ == "__main__":
    cli.as_process(main)
