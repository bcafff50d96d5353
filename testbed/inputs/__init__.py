"""Users' files and the values in them, with errors that name the place."""
