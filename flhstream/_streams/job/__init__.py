"""What a job is as a whole: its settings, how it reads a record, and what it puts out."""
