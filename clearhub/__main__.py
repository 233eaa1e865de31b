"""``python -m clearhub``."""

from clearhub.cli import launch

if __name__ == "__main__":
    launch()
