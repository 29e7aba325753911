"""Files of text and tables, as people save them."""
