import sys

from experiments.cli import program

if __name__ == "__main__":
    sys.exit(program())
