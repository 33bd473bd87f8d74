"""Results as folders, tables, plots and pages."""
