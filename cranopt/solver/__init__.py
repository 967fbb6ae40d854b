"""From a problem to a verified plan: the verbs, reductions, stages, searches and bounds."""
