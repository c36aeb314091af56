"""Reading files as people save them: their encoding, JSON, and tables of samples."""
