"""The loops behind the output formats."""
