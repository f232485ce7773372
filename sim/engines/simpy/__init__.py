"""The SimPy model: the rules, written to be read. Start with tandem.py."""
