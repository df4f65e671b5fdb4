"""What an operator does from the dashboard or its API. Each action calls the functions that its command calls."""
