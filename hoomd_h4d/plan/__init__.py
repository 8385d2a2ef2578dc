"""What a case or a script asks for, resolved by the same code into one description of a run."""
