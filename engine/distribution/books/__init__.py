"""What is known of each product's policies before any scenario is drawn: their moments, and their representatives."""
