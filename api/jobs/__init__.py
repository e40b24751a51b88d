"""Jobs: kept in SQLite from the moment they are accepted, and run in turn."""
