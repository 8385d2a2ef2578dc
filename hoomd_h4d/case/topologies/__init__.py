"""Force fields as people have them: from a file, through an OpenMM `System`, to a case's tables."""
