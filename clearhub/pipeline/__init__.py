"""From a request and an array to a result. `stages` has the order, and `driver` runs a method."""
