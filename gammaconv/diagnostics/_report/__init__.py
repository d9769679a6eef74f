"""One page that a reviewer can read without the package."""
