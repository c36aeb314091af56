"""The paper's committing rules, one module per family. Each maps a local game to a commitment."""
