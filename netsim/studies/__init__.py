"""What users ask of the engines and of the mathematics."""
