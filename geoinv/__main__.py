"""Entry point of ``python -m geoinv``."""

from geoinv.cli import main

main()
