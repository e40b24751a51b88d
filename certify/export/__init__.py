"""A proved observer as source code that depends on nothing."""
