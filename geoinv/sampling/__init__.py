"""The posterior of the ground as a sum of terms, and the chains that sample it."""
