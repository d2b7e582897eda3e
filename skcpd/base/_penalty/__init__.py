"""The automatic penalty, as a pure function of a problem."""
