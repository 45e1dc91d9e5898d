"""`sunahead init`: a first config, from flags or from questions."""
