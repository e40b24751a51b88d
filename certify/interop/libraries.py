"""Recognising an object without importing its library: whoever holds one has imported the library already."""

import sys


def is_instance(value: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    # A user's own module may bear the library's name.
    found = [getattr(module, name, None) for name in classes] if module else []
    return any(isinstance(candidate, type) and isinstance(value, candidate) for candidate in found)
