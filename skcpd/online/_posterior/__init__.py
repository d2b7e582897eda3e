"""The parts of ChangePosterior, which shares the segment models of BOCPD."""
