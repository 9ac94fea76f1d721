"""`python -m momentgrid` is the `momentgrid` command."""

from momentgrid._cli import main

if __name__ == "__main__":
    main()
