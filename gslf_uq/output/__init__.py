"""Plain data in, files out: ParaView files, pictures, tables, plots and the report."""
