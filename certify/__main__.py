"""`python -m certify`, for where the `certify` script is not on the PATH."""

from certify.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
