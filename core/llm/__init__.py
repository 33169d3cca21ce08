"""Language models behind one interface, with a journal and a budget around them."""
