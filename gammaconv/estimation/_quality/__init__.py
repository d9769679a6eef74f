"""The checks that every fit runs on its own result."""
