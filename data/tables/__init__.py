"""Life tables, from CSV, Excel and XTbML."""
