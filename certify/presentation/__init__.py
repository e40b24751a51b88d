"""An answer as one HTML page that needs no script, no font download and no network."""
