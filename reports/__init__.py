"""HTML, plots and Excel from finished results."""
