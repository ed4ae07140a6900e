"""Reading a study file, and the tables that it may hold."""
