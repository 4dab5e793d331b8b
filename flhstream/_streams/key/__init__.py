"""What happens to one key's rows: their order, the join of labels, learning and expiry."""
