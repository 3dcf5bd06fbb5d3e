"""Groups, households and migration."""
