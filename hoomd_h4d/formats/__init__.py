"""Readers and writers: start files, trial logs, trajectories and checkpoints."""
