"""One module per family of observers. Each builds an `interface.Observer`, which is all that the rest knows of it."""
