"""The parts of advice: the replay of a log, and all that may stop or limit a move."""
