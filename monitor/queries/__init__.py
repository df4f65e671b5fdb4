"""The read side: what the commands, the dashboard, reports and outputs ask of the store."""
