"""What people hand over, checked and converted. Each grammar is written once, here."""
