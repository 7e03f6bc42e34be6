"""`python -m pytfocs` is the `pytfocs` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
