"""The classes that users are handed."""
