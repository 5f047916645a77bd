"""``python -m admmkit`` is the ``admmkit`` command."""

from admmkit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
