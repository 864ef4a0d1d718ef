"""Run the command line as ``python -m engkit``."""

from engkit.cli import main

if __name__ == "__main__":
    main()
