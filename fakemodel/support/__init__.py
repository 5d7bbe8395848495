"""Files, JSON, CSV, schemas, wording and workers. No physics."""
