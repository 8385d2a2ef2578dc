"""Force fields for hosts and gases, of which a model takes only what its case has."""
