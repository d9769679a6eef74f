"""Tables of amounts, as people save them."""
