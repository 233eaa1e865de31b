"""The denoisers that ship with clearhub. They use its public names only, like any plugin."""
