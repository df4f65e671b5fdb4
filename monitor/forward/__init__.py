"""Store and forward: a field unit sends its raw readings and setups to a hub, which rates them again."""
