"""Designs under buffered failure probabilities: local search on working sets, then branch and bound."""
