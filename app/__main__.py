"""`python -m wearlab` is the command line."""

from wearlab.cli import main

if __name__ == "__main__":
    main()
