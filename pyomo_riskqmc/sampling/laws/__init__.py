"""The laws that come with the library."""
