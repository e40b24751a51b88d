"""The trusted core. It decides in exact arithmetic, and imports no solver and no search code."""
