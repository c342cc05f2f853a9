"""Users' files and tables to typed rows and rejected rows."""
