import sys

from cics_gym.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
