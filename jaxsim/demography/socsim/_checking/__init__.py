"""What is doubtful in a valid .sup file."""
