"""The program that a worker's children run."""

import sys

from evenhand.app.jobs.child import main
from evenhand.app.registry import JOB_KINDS

if __name__ == "__main__":
    main(JOB_KINDS, int(sys.argv[1]), int(sys.argv[2]))
