"""The ``geoinv`` command: arguments and messages. Numerical libraries load only when needed."""

from geoinv.cli.commands import app
from geoinv.cli.messages import reporting


def main() -> None:
    """Run the command. Exit status: 0 done, 2 the input was refused, 1 anything else."""
    with reporting():
        app(prog_name="geoinv")
