"""``python -m vfcortex.cli``."""

from vfcortex.cli.app import main

if __name__ == "__main__":
    raise SystemExit(main())
