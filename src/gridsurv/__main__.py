"""``python -m gridsurv``."""

from gridsurv.cli import main

if __name__ == "__main__":
    main()
