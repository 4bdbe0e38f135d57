"""The fault drill. The tests run parts of it."""
