"""A live lab: a supervisor in namespaces of its own, and the handle that drives it from outside."""
