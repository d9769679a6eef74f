"""Every class of law, one a file, beside what they share and the algebra that joins them."""

from gammaconv._laws import algebra  # noqa: F401  It registers the laws' operations.
