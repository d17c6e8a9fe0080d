"""What every solve shares, in relc and in emitted scripts: checking, results, text. Internal."""
