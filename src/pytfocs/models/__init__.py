"""The paper's third level: ready models, each a few lines of expressions."""
