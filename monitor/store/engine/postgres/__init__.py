"""What is particular to a store on PostgreSQL. Imported only when one is configured."""
